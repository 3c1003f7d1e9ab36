"""`scale`, `poly`, `bs` and `ns`: columns whose definition is learned from the training rows."""

from __future__ import annotations

import numpy as np

from survquant.formula.call import Call
from survquant.formula.values import Value

_MAX_DEGREE = 25
_MAX_COLUMNS = 200


def _known(call: Call, x: np.ndarray, distinct: int = 2) -> np.ndarray:
    """Return the finite values of `x`, of which at least `distinct` must differ."""
    known = x[np.isfinite(x)]
    found = len(np.unique(known))
    if found < distinct:
        raise call.error(
            f"{call.label('x')} needs at least {distinct} distinct values, and has {found}."
        )
    return known


def scale(call: Call) -> Value:
    """Subtract a centre and divide by the root mean square about it, with divisor n - 1."""
    call.takes("x", "center", "scale")
    x = call.numbers("x")

    def setting(name: str, estimate: float, neutral: float) -> float:
        if name in call and call.value(name).kind != "logical":
            return call.number(name)
        return float(estimate) if call.flag(name, True) else neutral

    def learn() -> dict[str, float]:
        known = _known(call, x)
        center = setting("center", known.mean(), 0.0)
        deviation = np.sqrt(np.sum((known - center) ** 2) / (len(known) - 1))
        return {"center": center, "scale": setting("scale", deviation, 1.0)}

    learned = call.learn(learn)
    return Value("number", (x - learned["center"]) / learned["scale"])


def poly(call: Call) -> Value:
    """Make polynomials that are orthonormal over the training rows, or plain powers."""
    from formulaic.transforms import poly as orthonormal

    call.takes("x", "degree", "raw")
    x, degree = call.numbers("x"), call.whole("degree", 1, 1, _MAX_DEGREE)
    if call.flag("raw"):
        return Value("basis", x[:, None] ** np.arange(1, degree + 1))

    def learn() -> dict[str, list[float]]:
        state: dict[str, dict[int, float]] = {}
        orthonormal(_known(call, x, degree + 1), degree, _state=state)
        centers, norms = (
            [float(v) for _, v in sorted(state[k].items())] for k in ("alpha", "norms2")
        )
        return {"centers": centers, "norms": norms}

    learned = call.learn(learn)
    state = {"alpha": np.array(learned["centers"]), "norms2": np.array(learned["norms"])}
    return Value("basis", np.asarray(orthonormal(x, degree, _state=state)))


def _knots(call: Call, x: np.ndarray, degree: int, without_knots: int) -> np.ndarray:
    """Return the knot sequence, for a basis that has `without_knots` columns when it has none."""

    def learn() -> dict[str, list[float]]:
        known = _known(call, x)
        ends = np.array([known.min(), known.max()])
        if "Boundary.knots" in call:
            ends = np.sort(call.floats("Boundary.knots"))
            if len(ends) != 2 or not np.isfinite(ends).all() or ends[0] == ends[1]:
                raise call.error("Boundary.knots must be two different numbers.")
            known = _known(call, known[(known >= ends[0]) & (known <= ends[1])])
        if "knots" in call:
            inner = np.sort(call.floats("knots"))
        else:
            count = call.whole("df", without_knots, without_knots, _MAX_COLUMNS) - without_knots
            inner = np.quantile(known, np.linspace(0, 1, count + 2)[1:-1])
        if len(inner) > _MAX_COLUMNS or np.any((inner <= ends[0]) | (inner >= ends[1])):
            raise call.error(
                f"there must be at most {_MAX_COLUMNS} knots, strictly between {ends[0]:g} and "
                f"{ends[1]:g}. Choose other knots, or a smaller df if many values are tied."
            )
        return {"knots": inner.tolist(), "boundary": ends.tolist()}

    learned = call.learn(learn)
    lower, upper = learned["boundary"]
    return np.array([lower] * (degree + 1) + learned["knots"] + [upper] * (degree + 1))


def _b_splines(knots: np.ndarray, degree: int, x: np.ndarray, derivative: int = 0) -> np.ndarray:
    from scipy.interpolate import BSpline

    return BSpline(knots, np.eye(len(knots) - degree - 1), degree)(x, nu=derivative)


def bs(call: Call) -> Value:
    """Make B-splines, continued as polynomials beyond the boundary knots."""
    call.takes("x", "df", "knots", "degree", "intercept", "Boundary.knots")
    x, degree = call.numbers("x"), call.whole("degree", 3, 1, _MAX_DEGREE)
    intercept = call.flag("intercept")
    knots = _knots(call, x, degree, degree + intercept)
    if np.any(np.isfinite(x) & ((x < knots[0]) | (x > knots[-1]))):
        call.scope.notes.append(
            f"{call.node.label} is extrapolated beyond its boundary knots, {knots[0]:g} and "
            f"{knots[-1]:g}, where it is unreliable. ns() continues in a straight line."
        )
    return Value("basis", _b_splines(knots, degree, x)[:, 1 - intercept :])


def ns(call: Call) -> Value:
    """Make cubic splines with no curvature at the boundary knots, and straight beyond them."""
    call.takes("x", "df", "knots", "intercept", "Boundary.knots")
    x, intercept = call.numbers("x"), call.flag("intercept")
    knots = _knots(call, x, 3, 1 + intercept)
    ends = knots[[0, -1]]
    inside = np.clip(x, *ends)
    slopes = _b_splines(knots, 3, ends, derivative=1)[(x > ends[1]).astype(int)]
    basis = _b_splines(knots, 3, inside) + (x - inside)[:, None] * slopes
    curvature = _b_splines(knots, 3, ends, derivative=2)[:, 1 - intercept :]
    if not np.isfinite(curvature).all():
        raise call.error(f"the values of {call.label('x')} are too extreme. Rescale them.")
    straight = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return Value("basis", basis[:, 1 - intercept :] @ straight)

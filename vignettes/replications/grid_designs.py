"""The grid's responses, models and conditions: a design draws samples, and knows their law.

A lifetime is Weibull, `log T = log 8 + m + 0.4 (1 + m / 5) e`, where `e` has the median 0 and the
signal `m` has the model's form. Every quantile of `log T` is then linear in `m`, so each model is
right at every level. The covariates are rows of `pbc`, drawn with replacement.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import survquant as sq

ROWS, MEDIAN, IMPUTATIONS = 400, 8.0, 3
SLOPES = {"x": 0.035, "w": -0.2, "g[T.b]": 0.3, "g[T.c]": -0.2, "g[T.d]": 0.2, "g[T.e]": 0.1}
OTHERS = [f"z{j}" for j in range(17)]
SLOPES |= {name: 0.05 * (j % 3 - 1) for j, name in enumerate(OTHERS)}


@cache
def population(rare):
    """Return the 276 complete rows of `pbc`: x is age less 50, and g a large liver.

    w is log bilirubin. It and the other columns are standardised.

    If `rare`, g has five levels from stage and oedema, of which the last two hold 4% and 2%.
    """
    pbc = sq.datasets.load("pbc").dropna().reset_index(drop=True)
    flags = [pbc.trt == 1, pbc.sex == "f", pbc.ascites, pbc.spiders, pbc.edema == 0.5]
    flags += [pbc.edema == 1, pbc.stage == 2, pbc.stage == 3, pbc.stage == 4]
    labs = pbc[["chol", "albumin", "copper", "alk.phos", "ast", "trig", "platelet", "protime"]]
    rows = pd.DataFrame(np.column_stack([*flags, labs]).astype(float), columns=OTHERS)
    rows = rows.assign(w=np.log(pbc.bili))
    levels = pbc.stage.map({3: "a", 4: "b", 2: "c", 1: "d"})
    levels = levels.mask((pbc.stage == 3) & (pbc.edema == 0.5) & (pbc.hepato == 1), "e")
    return ((rows - rows.mean()) / rows.std()).assign(
        x=pbc.age - 50, g=levels if rare else np.where(pbc.hepato, "b", "a")
    )


def _bend(x):
    return 0.45 * np.sin(0.12 * x)


@dataclass(frozen=True)
class Model:
    """A call, and its signal as a function of x and of the linear effect of its other `terms`.

    `logged` fits the log time, and `steps` says that tied times are kept as they were recorded.
    """

    right: str
    terms: str
    signal: Callable
    door: str = "cqr"
    logged: bool = False
    steps: bool = False


def _straight(x, rest):
    return SLOPES["x"] * x + rest


MODELS = {
    "~ 1": Model("1", "", lambda x, rest: 0 * x, steps=True),
    "beran(g)": Model("g", "g", lambda x, rest: rest, "beran", steps=True),
    "beran(x)": Model("s(x)", "x", lambda x, rest: _bend(x), "beran", steps=True),
    "linear": Model("x + {w} + g", "xwg", _straight, logged=True),
    "s(x)": Model("s(x)", "x", lambda x, rest: _bend(x)),
    "by=": Model("s(x, by=g)", "xg", lambda x, rest: _bend(x) + rest * (1 - x / 30)),
    "additive": Model("s(x) + {w} + g", "xwg", lambda x, rest: _bend(x) + rest, logged=True),
    "si()": Model("si(x, {w}, g)", "xwg", lambda x, rest: np.tanh(_straight(x, rest))),
    "location_reg": Model("x + {w} + g", "xwg", _straight, "location_reg", True, True),
}


@dataclass(frozen=True)
class Condition:
    """What makes a sample awkward. It has a meaning for a model with one of the terms `needs`."""

    needs: str = ""
    censored: bool = False  # it has no meaning for a complete response
    whole: bool = False
    ends: bool = False
    cured: float = 0.0
    rare: bool = False
    many: bool = False
    follows: bool = False
    imputed: bool = False
    sampling: Callable | None = None
    options: dict = field(default_factory=dict)


def _weighted(rng, rows, score):
    return rows.assign(weight=rng.lognormal(0, 0.8, ROWS)), score


def _clustered(rng, rows, score):
    """Treat 4 of 20 clusters. The largest holds about a sixth of the rows."""
    sizes = rng.lognormal(0, 0.8, 20)
    member = np.append(np.arange(20), rng.choice(20, ROWS - 20, p=sizes / sizes.sum()))
    rows = rows.assign(id=member, g=np.where(member < 4, "b", "a"))
    return rows, np.sqrt(0.3) * rng.normal(size=20)[member] + np.sqrt(0.7) * score


def _surveyed(rng, rows, score):
    """Draw 10 clusters from each of 4 strata, which a noisy view of the cluster's effect defines.

    The strata hold unequal shares of the population, so an unweighted fit is biased.
    """
    shares, member = np.array([0.1, 0.2, 0.3, 0.4]), np.arange(ROWS) % 40
    own = np.tile(np.arange(4), 10)
    view = ndtri(shares.cumsum()[own] - shares[own] * rng.random(40))
    effect = np.sqrt(0.2) * view + np.sqrt(0.1) * rng.normal(size=40)
    weight = shares[own][member] * rng.lognormal(0, 0.3, ROWS)
    rows = rows.assign(id=member, stratum=own[member], weight=weight)
    return rows, effect[member] + np.sqrt(0.7) * score


CONDITIONS = {
    "plain": Condition(),
    "whole numbers": Condition(whole=True),
    "follow-up ends": Condition(censored=True, ends=True),
    "cured share": Condition(censored=True, cured=0.2),
    "rare levels": Condition("g", rare=True),
    "20 covariates": Condition("w", many=True),
    "censoring follows": Condition("xg", censored=True, follows=True),
    "uneven weights": Condition(sampling=_weighted, options={"weights": "weight"}),
    "few clusters": Condition(sampling=_clustered),
    "survey": Condition(
        sampling=_surveyed, options={"weights": "weight", "survey": sq.Survey("stratum")}
    ),
    "imputed": Condition("wg", imputed=True),
}


def _right(design, rng, time, cause, shift):
    end = design.recorded(MEDIAN * np.exp(shift + rng.normal(0.6, 0.7, len(time))))
    end = np.minimum(end, 10 if design.setting.ends else np.inf)
    return {
        "time": np.minimum(design.recorded(time), end),
        "status": cause * (design.recorded(time) <= end),
    }


def _left(design, rng, time, cause, shift, spread=0.6):
    limit = design.recorded(MEDIAN * np.exp(shift + rng.normal(-0.7, spread, len(time))))
    limit = np.maximum(limit, 6 if design.setting.ends else 0)
    time = design.recorded(time)
    return {"time": np.maximum(time, limit), "status": 1 * (time >= limit), "limit": limit}


def _limit(design, rng, time, cause, shift):
    return _left(design, rng, time, cause, shift + 0.2, spread=0)


def _visits(design, rng, time, cause, shift):
    gaps = (
        np.full((len(time), 8), 2.0) if design.setting.whole else rng.uniform(1, 5, (len(time), 8))
    )
    visits = gaps.cumsum(axis=1) * np.exp(shift)[:, None]
    end = _right(design, rng, np.full(len(time), np.inf), cause, shift + 0.3)["time"]
    made = (visits <= end[:, None]) | (np.arange(8) == 0)
    before = np.where(made & (visits < time[:, None]), visits, np.nan)
    after = np.where(made & (visits >= time[:, None]), visits, np.nan)
    return {"time": np.fmax.reduce(before, axis=1), "upper": np.fmin.reduce(after, axis=1)}


def _complete(design, rng, time, cause, shift):
    return {"time": design.recorded(time)}


@dataclass(frozen=True)
class Response:
    """A left side, and what is seen of the times. `share` of the events are of the first cause."""

    left: str
    observe: Callable
    mirrored: bool = False  # its cured rows are zeros, below any limit
    late: bool = False
    share: float = 1.0
    options: dict = field(default_factory=dict)


RESPONSES = {
    "right": Response("Surv({time}, status)", _right),
    "left": Response("Surv({time}, status, type='left')", _left, mirrored=True),
    "entry": Response("Surv({entry}, {time}, status)", _right, late=True),
    "competing": Response(
        "Surv({time}, status)", _right, share=0.7, options={"cause": 1, "tau": 0.3}
    ),
    "interval": Response("Surv({time}, {upper}, type='interval2')", _visits),
    "limit": Response("Curv({time}, {limit}, ctype='left')", _limit, mirrored=True),
    "complete": Response("{time}", _complete),
}


def invert(chance, level):
    """Return the times at which the increasing function `chance` reaches `level`, by bisection."""
    low, high = np.full(np.shape(level), -10.0), np.full(np.shape(level), 10.0)
    for _ in range(50):
        middle = (low + high) / 2
        short = chance(np.exp(middle)) < level
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return np.where(high < 10, np.exp(high), np.inf)


def _weibull(time, signal):
    with np.errstate(over="ignore"):
        return 1 - 0.5 ** ((time / MEDIAN / np.exp(signal)) ** (2.5 / (1 + signal / 5)))


@dataclass(frozen=True)
class Design:
    """A response, a model and a condition. In a `null` one only x acts, straight in log time."""

    response: str
    model: str
    condition: str
    null: bool = False

    kind = property(lambda self: RESPONSES[self.response])
    form = property(lambda self: MODELS[self.model])
    setting = property(lambda self: CONDITIONS[self.condition])
    rows = property(lambda self: population(self.setting.rare))
    tau = property(lambda self: self.kind.options.get("tau", 0.5))
    in_logs = property(lambda self: self.form.logged or (self.null and "x" in self.form.terms))
    linked = property(lambda self: self.in_logs and self.form.door == "cqr")
    logged = property(lambda self: self.in_logs and not self.linked)  # by log() in the formula
    rounded = property(lambda self: self.setting.whole and self.kind.observe is not _visits)

    @property
    def meaningful(self):
        needs, terms = self.setting.needs, self.form.terms
        if self.setting.imputed and not self.null:  # only then is the imputer's model right
            return False
        if self.setting.censored and self.kind.observe is _complete:
            return False
        return (not needs or bool(set(needs) & set(terms))) and bool(terms or not self.null)

    @cached_property
    def slopes(self):
        """The effects of the model's columns other than x, by the names of their coefficients."""
        names = [f"g[T.{level}]" for level in sorted(set(self.rows.g))[1:]] * (
            "g" in self.form.terms
        )
        names += ["w", *OTHERS * self.setting.many] * ("w" in self.form.terms)
        return {name: 0.0 if self.null else SLOPES[name] for name in names}

    def signal(self, rows):
        x = rows.x.to_numpy()
        rest = 0 * x
        for name, slope in self.slopes.items():
            rest = rest + slope * (
                rows[name].to_numpy() if name in rows else rows.g.to_numpy() == name[4]
            )
        form = _straight if self.null and "x" in self.form.terms else self.form.signal
        return form(x, rest) * (2 if self.setting.follows else 1)

    def recorded(self, time):
        return np.maximum(np.round(time), 1) if self.setting.whole else time

    def chance(self, time, signal, any_cause=False):
        """Return the chance of an event by `time`, before any rounding."""
        share, cured = self.kind.share, self.setting.cured
        found = share * _weibull(time, signal) + any_cause * (1 - share) * _weibull(
            time, -signal / 2
        )
        return cured * self.kind.mirrored + (1 - cured) * found

    def _events(self, rank, signal):
        """Return the time and the cause for each uniform `rank`."""
        share, cured = self.kind.share, self.setting.cured
        rank = (rank - cured * self.kind.mirrored) / (1 - cured)
        first = rank < share
        within = np.where(first, rank / share, (rank - share) / max(1 - share, 1e-300)).clip(0, 1)
        signal = np.where(first, signal, -signal / 2)
        with np.errstate(divide="ignore"):
            time = MEDIAN * np.exp(signal) * (-np.log2(1 - within)) ** (0.4 * (1 + signal / 5))
        return time, np.where(first, 1, 2)

    def covariates(self, rng):
        """Return the rows of a sample, and the uniform rank of each one's lifetime."""
        rows = self.rows.iloc[rng.integers(len(self.rows), size=ROWS)].reset_index(drop=True)
        if not self.setting.many:
            rows = rows[["x", "w", "g"]]
        score = rng.normal(size=ROWS)
        if self.setting.sampling is not None:
            rows, score = self.setting.sampling(rng, rows, score)
        return rows, ndtr(score)

    def sample(self, rng):
        rows, rank = self.covariates(rng)
        signal = self.signal(rows)
        shift = signal * self.setting.follows
        if not self.kind.late:
            return rows.assign(**self.kind.observe(self, rng, *self._events(rank, signal), shift))
        # A third are seen from the start. The rest are seen only if they outlive their entry.
        entry = np.where(rng.random(ROWS) < 1 / 3, 0.01, rng.uniform(0, 7, ROWS) * np.exp(shift))
        entry = np.maximum(np.round(entry), 0.01) if self.setting.whole else entry
        kept = self.recorded(self._events(rank, signal)[0]) > entry
        rows, entry, shift = rows[kept].reset_index(drop=True), entry[kept], shift[kept]
        events = self._events(rank[kept], signal[kept])
        seen = self.kind.observe(self, rng, *events, shift)
        while np.any(early := seen["time"] <= entry):  # so is the censoring
            again = self.kind.observe(self, rng, *events, shift)
            seen = {name: np.where(early, again[name], seen[name]) for name in seen}
        return rows.assign(entry=entry, **seen)

    def imputations(self, rng, rows):
        """Lose 30% of w, or else of g, more where x or the time is large, and impute it.

        Each frame takes a value from one of five neighbours by predictive mean, under coefficients
        that are fitted to a resample.
        """
        name = "w" if "w" in self.form.terms else "g"
        numbers = rows.assign(g=rows.g == "b", time=np.log(rows.time.fillna(1)), one=1).astype(
            float
        )
        known = numbers[
            ["one", "x", "time", *["g"] * (name == "w"), *["status"] * ("status" in rows)]
        ].to_numpy()
        pull = numbers.x / 10 + (numbers.time - numbers.time.mean()) / numbers.time.std()
        lost = rng.random(len(rows)) < ndtr(0.35 * pull.to_numpy() - 0.59)
        donors, values = np.flatnonzero(~lost), numbers[name].to_numpy()
        for _ in range(IMPUTATIONS):
            drawn = rng.choice(donors, len(donors))
            means = known @ np.linalg.lstsq(known[drawn], values[drawn], rcond=None)[0]
            near = np.argsort(np.abs(means[lost, None] - means[drawn]), axis=1)
            source = np.arange(len(rows))
            source[lost] = drawn[near[np.arange(lost.sum()), rng.integers(5, size=lost.sum())]]
            yield rows.assign(**{name: rows[name].to_numpy()[source]})

    @property
    def formula(self):
        names = {
            name: f"log({name})" if self.logged else name
            for name in ("time", "entry", "upper", "limit")
        }
        joint = ", " if self.form.right.startswith("si(") else " + "
        right = self.form.right.format(w=joint.join(["w", *OTHERS * self.setting.many]))
        return f"{self.kind.left.format(**names)} ~ {right}" + " + cluster(id)" * (
            self.setting.sampling in (_clustered, _surveyed)
        )

    @property
    def options(self):
        options = (
            self.kind.options | self.setting.options | ({"link": "log"} if self.linked else {})
        )
        if self.form.door == "location_reg":  # the default, or its mirror image
            options["trim"] = (0.3, 0.9) if self.kind.mirrored else (0.1, 0.7)
        return options

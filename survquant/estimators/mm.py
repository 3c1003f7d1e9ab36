"""El Ghouch and Van Keilegom's majorize-minimize algorithm (their section 4)."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..options import Control
from .status import FOUND, UNFINISHED


def majorize_minimize(
    design: Floats, response: Floats, hinge: Floats, linear: Floats, control: Control
) -> tuple[Floats, int]:
    """Minimise ``sum hinge * max(design @ b - response, 0) - linear @ b``; `design` is (n, p).

    Each step minimises a quadratic that lies above the loss, smoothed by a small epsilon, and
    touches it at the current residuals. The start is the least-squares fit, as in the paper.
    The iteration cannot tell an unbounded problem from a slow one, so callers settle that first
    with the exact solver.
    """
    tolerance, most = control.tol or 1e-6, control.max_iter or 20_000
    used = hinge > 0
    design, response, total = design[used], response[used], hinge.sum()
    hinge, linear = hinge[used] / total, linear / total

    # Work on orthonormal columns and residuals of unit size, so that tolerances have no units.
    root = np.sqrt(hinge)
    triangle = np.asarray(np.linalg.qr(design * root[:, None], mode="r"))
    columns, linear = np.linalg.solve(triangle.T, design.T).T, np.linalg.solve(triangle.T, linear)
    start = columns.T @ (hinge * response)
    residual = response - columns @ start
    size = hinge @ np.abs(residual) or 1.0
    residual, epsilon = residual / size, tolerance / (1.0 + abs(np.log(tolerance)))
    pull = 2.0 * linear - columns.T @ hinge

    def smoothed_loss(coef: Floats) -> float:
        distance = np.abs(residual - columns @ coef)
        return hinge @ (distance - epsilon * np.log(epsilon + distance)) - pull @ coef

    coef, status = np.zeros(len(start)), UNFINISHED
    loss = smoothed_loss(coef)
    for _ in range(most):
        weights = hinge / (epsilon + np.abs(residual - columns @ coef))
        weighted = columns.T * weights
        step = np.linalg.solve(weighted @ columns, weighted @ residual + pull) - coef
        # The majorizer's step is safe but short; lengthen it while that helps.
        length, after = 1.0, smoothed_loss(coef + step)
        while length < 1e6 and (longer := smoothed_loss(coef + 2 * length * step)) < after:
            length, after = 2 * length, longer
        coef, fall, loss = coef + length * step, loss - after, after
        if np.abs(length * step).max() < tolerance and fall < tolerance**2:
            status = FOUND
            break
    return np.linalg.solve(triangle, start + size * coef), status

"""Beran's estimate on the times less a first fit, which a strong signal does not smear.

Beran's estimate is constant within its window. Where the times shift across the window, it mixes
their distributions, and "rdw" inherits the bias. The residuals shift far less.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from .beran import Beran
from .sensitivity import HazardSlopes


@dataclass(frozen=True)
class Centred:
    """An estimate from the `residuals` of `offset` (n,), read on the scale of the times."""

    residuals: Beran
    offset: Floats

    def reweighted(self, factors: Floats) -> Centred:
        """Return the estimate under other case weights."""
        return replace(self, residuals=self.residuals.reweighted(factors))

    def restricted(self, rows: Ints) -> Centred:
        """Return the estimate from the chosen rows alone."""
        return Centred(self.residuals.restricted(rows), self.offset[rows])

    def survivals(self) -> Floats:
        """Return each row's chance (2, n) of surviving its own exit, and its own entry."""
        sample = self.residuals.sample
        own = self.residuals.own_values(~sample.event | (sample.entry is not None))
        return np.array([own.survival, own.entered])

    def influence(self, readings: Sequence[HazardSlopes]) -> Floats:
        """Return each row's influence (n, q) on the `readings`."""
        moved = [replace(one, time=one.time - self.offset) for one in readings]
        return self.residuals.influence(moved)

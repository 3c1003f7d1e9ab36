"""The scale on which a curve is fitted. Quantiles commute with any increasing map."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..censoring.sample import Sample

_KNEE = 0.01  # the linear scale turns logarithmic below half this quantile of the times


@dataclass(frozen=True)
class Scale:
    """A map of the times, which keeps a response of one `sign` from crossing zero.

    With ``y = sign * time + shift``, "log" is ``log y``, and "linear" is
    ``knee * log(exp(y / knee) - 1)``: ``y`` itself, except near zero. With `sign` 0 the times stay
    as they are. `shift` makes room for zeros.
    """

    name: str = "linear"
    sign: float = 0.0
    shift: float = 0.0
    knee: float = 0.0

    @classmethod
    def options(cls, time: Floats, logged: bool) -> list[Scale]:
        """Return the scales that suit these times, the preferred first."""
        low, high = time.min(), time.max()
        if logged or low == high or low < 0 < high:
            return [cls()]
        sizes = np.abs(time[time != 0])
        shift = float(sizes.min()) / 2 if len(sizes) < len(time) else 0.0
        log = cls("log", 1.0 if high > 0 else -1.0, shift)
        return [log, replace(log, name="linear", knee=float(np.quantile(sizes, _KNEE)) / 2)]

    def forward(self, time: Floats) -> Floats:
        """Return times on this scale."""
        if not self.sign:
            return time
        y = np.maximum(self.sign * time + self.shift, 1e-300)
        if self.name == "log":
            return self.sign * np.log(y)
        return self.sign * (y + self.knee * np.log(-np.expm1(-y / self.knee)))

    def back(self, value: Floats) -> Floats:
        """Return the times that values on this scale stand for."""
        if not self.sign:
            return value
        with np.errstate(over="ignore", invalid="ignore"):
            own = self.sign * value
            y = np.exp(own) if self.name == "log" else self.knee * np.logaddexp(0, own / self.knee)
        return self.sign * np.maximum(y - self.shift, 0.0)

    def slope(self, value: Floats) -> Floats:
        """Return the derivative of `back`."""
        if not self.sign:
            return np.ones(np.shape(value))
        if self.name == "log":
            return np.exp(np.minimum(self.sign * value, 700))
        return (1 + np.tanh(self.sign * value / self.knee / 2)) / 2

    def sample(self, sample: Sample) -> Sample:
        """Return a sample on this scale."""
        entry = None if sample.entry is None else self.forward(sample.entry)
        return replace(sample, time=self.forward(sample.time), entry=entry)

"""The rules that turn a pilot estimate into the solver's loss.

Row ``i`` adds ``hinge_i * max(fit_i - z_i, 0) - linear_i * fit_i`` to the objective.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..caching import cached_property
from .beran import Beran, OwnValues
from .centred import Centred
from .hazards import Hazards
from .sample import Sample
from .sensitivity import HazardSlopes

_MOST_REPEATED = 1_000_000  # rows that whole-number weights may be expanded to, for memory
_WELL_PAST = 0.75  # of the way from the level to 0 or 1; see replications/prediction.py
_NEAR = 0.3  # the share of the residuals from which their density at zero is estimated


@dataclass(frozen=True)
class Loss:
    """Each row's two factors in the objective, case weights included; both are (n,)."""

    hinge: Floats
    linear: Floats

    def take(self, rows: Ints | Bools | slice) -> Loss:
        """Return the chosen rows."""
        return Loss(self.hinge[rows], self.linear[rows])


@dataclass(frozen=True)
class CheckLoss:
    """The censoring-corrected check loss of predictions for n rows.

    A prediction is cut off at its row's `horizon`, past which the loss says nothing. A row that a
    candidate cannot predict is charged the worst loss that any candidate makes on it, so that
    leaving hard rows out never pays.
    """

    time: Floats
    loss: Loss
    horizon: Floats

    def losses(self, predictions: Floats) -> Floats:
        """Return the loss (k, n) of k candidates' predictions."""
        cut = np.minimum(predictions, self.horizon)
        losses = self.loss.hinge * np.maximum(cut - self.time, 0)
        losses -= self.loss.linear * (cut - np.minimum(self.time, self.horizon))
        return np.where(np.isnan(losses), np.nan_to_num(np.fmax.reduce(losses, axis=0)), losses)

    def dispersion(self, prediction: Floats) -> float:
        """Return twice the total loss that one needless coefficient is expected to add.

        Notes
        -----
        It is ``var(psi) / f``: the variance of a row's score over the density at the quantile,
        from the residuals of a good `prediction`. Twice the loss over it is on the scale of a
        log-likelihood ratio (Koenker and Machado 1999).
        """
        known = ~np.isnan(prediction)
        residual, loss = (self.time - prediction)[known], self.loss.take(known)
        sizes = np.abs(residual[residual != 0])
        if len(sizes) < 4:
            return np.nan
        near = np.quantile(sizes, _NEAR)
        density = np.mean(loss.hinge * (np.abs(residual) <= near * (1 + 1e-9))) / (2 * near)
        variance = np.var(loss.hinge * (residual < 0) - loss.linear)
        return float(variance / density) if min(density, variance) > 0 else np.nan


def _short_of(level: float, survival: Floats) -> Bools:
    """Say where a curve has not yet reached the level, even allowing for rounding."""
    return 1.0 - survival < level - 1e-12


def _naive(event: Bools, own: OwnValues, level: float) -> tuple[Floats, Floats]:
    return np.ones(len(event)), np.full(len(event), level)


def _redistributed(event: Bools, own: OwnValues, level: float) -> tuple[Floats, Floats]:
    """Kong and Xia's eq. 9, with the mass that goes to infinity folded into the linear term.

    A row that enters late aims at its chance of an event between its entry and the quantile. One
    that enters past the quantile says nothing about it.
    """
    below = ~event & _short_of(level, own.survival)
    hinge = 1.0 - below * (1.0 - level) / np.where(below, own.survival, 1.0)
    in_time = _short_of(level, own.entered)
    chance = (level - (1.0 - own.entered)) / np.where(in_time, own.entered, 1.0)
    return hinge * in_time, chance * in_time


def _inverse_hinge(event: Bools, own: OwnValues, level: float) -> tuple[Floats, Floats]:
    """El Ghouch and Van Keilegom's eq. 2.5."""
    return own.inverse, np.full(len(event), level)


def _inverse_loss(event: Bools, own: OwnValues, level: float) -> tuple[Floats, Floats]:
    """Kong and Xia's eq. 18; with a marginal pilot, Liang and de Uña-Álvarez's eq. 4."""
    return own.inverse, level * own.inverse


@dataclass(frozen=True)
class Rule:
    """A way to correct for censoring.

    Attributes
    ----------
    factors : gives the hinge and linear factors from the events, the pilot and the level
    reads : "censored" or "events" for the exits at which the pilot is needed, or "nothing"
    whole_loss : whether the weights scale the whole loss. The estimate then always exists, but is
        right only if the whole distribution can be observed.
    """

    factors: Callable[[Bools, OwnValues, float], tuple[Floats, Floats]]
    reads: str
    whole_loss: bool = False


RULES = {
    "rdw": Rule(_redistributed, "censored"),
    "ipcw": Rule(_inverse_hinge, "events"),
    "lbt": Rule(_inverse_loss, "events", whole_loss=True),
    "lynden-bell": Rule(_inverse_loss, "events", whole_loss=True),
    "naive": Rule(_naive, "nothing"),
}


def usual_rule(sample: Sample) -> str:
    """Return the rule to use where a model has none of its own."""
    return "rdw" if sample.competing is None else "ipcw"


class Correction:
    """A weight rule with its pilot estimate. The pilot runs once, on first use, for all levels.

    Given `hazards`, from a regression or from residuals, "rdw" redistributes by them instead.
    """

    def __init__(self, method: str, pilot: Beran, hazards: Hazards | Centred | None = None) -> None:
        self.method, self.pilot, self.hazards = method, pilot, hazards
        self.rule = RULES["naive" if pilot.sample.complete else method]

    @cached_property
    def sample(self) -> Sample:
        """The response. A rule that reads no pilot takes every time as an event."""
        sample = self.pilot.sample
        if self.rule.reads != "nothing":
            return sample
        return Sample(sample.time, np.ones(len(sample), dtype=bool), None, sample.weights)

    @cached_property
    def own(self) -> OwnValues:
        """The pilot at the rows that the rule reads."""
        event = self.pilot.sample.event
        if self.rule.reads == "nothing":
            ones = np.ones(len(event))
            return OwnValues(ones, ones, np.full(len(event), np.inf), ones, 0)
        if self.rule.reads == "events":
            return self.pilot.own_values(event)
        if self.hazards is not None:
            (survival, entered), unread = self.hazards.survivals(), np.full(len(event), np.nan)
            return OwnValues(survival, unread, unread, entered, 0)
        return self.pilot.own_values(~event | (self.pilot.sample.entry is not None))

    @cached_property
    def inverse(self) -> Floats:
        """Each event's inverse chance of being seen, whatever the rule; zero if censored."""
        sample = self.pilot.sample
        if self.rule.reads == "censored" and (sample.entry is None or self.hazards):
            return self._everywhere.inverse
        return self.own.inverse

    @cached_property
    def redistributed(self) -> Correction:
        """The same pilot under the rule "rdw", whose weights never exceed 1."""
        return Correction("rdw", self.pilot)

    @cached_property
    def horizon(self) -> Floats:
        """For each row, the last time at which rows like it are still well observed."""
        if self.rule.reads == "nothing":
            return self.own.horizon
        return self._everywhere.horizon

    @cached_property
    def _everywhere(self) -> OwnValues:
        """Beran's estimate at every row. Beside a hazard regression it only weighs the rows."""
        pilot = self.pilot.coarse() if isinstance(self.hazards, Hazards) else self.pilot
        return pilot.own_values(np.ones(len(pilot.sample), dtype=bool))

    @cached_property
    def ends(self) -> Floats:
        """For each row, the time past which its score is biased.

        Inverse weights cannot stand for events after the last time of a stratum with censoring.
        The other rules pass that mass upwards.
        """
        sample, strata = self.sample, self.pilot.rows.strata
        if self.rule.reads != "events" or self.rule.whole_loss:
            return np.full(len(sample), np.inf)
        last = np.full(strata.max() + 1, -np.inf)
        np.maximum.at(last, strata, sample.time)
        return np.where(np.bincount(strata, ~sample.any_cause.event) > 0, last, np.inf)[strata]

    @property
    def observed_mass(self) -> float:
        """The share of the whole distribution that the inverse-weighted events account for."""
        weights = self.pilot.sample.weights
        return float(self.own.inverse @ weights / weights.sum())

    @property
    def steady(self) -> bool:
        """Whether `loss` is `steady_loss`: as it is with a pilot on residuals."""
        return isinstance(self.hazards, Centred)

    def _past(self, level: float) -> Bools:
        return ~self.sample.event & ~_short_of(level, self.own.survival)

    def loss(self, level: float) -> Loss:
        """Return the loss whose minimum is the quantile at `level`."""
        sample = self.pilot.sample
        hinge, linear = self.rule.factors(sample.event, self.own, level)
        if self.steady:
            hinge = hinge * ~self._past(level)
        return Loss(hinge * sample.weights, linear * sample.weights)

    def steady_loss(self, level: float) -> Loss:
        """Return `loss`, with all of a row's mass passed upwards if it is censored past the level.

        Such a row lies above the quantile whatever its weight. In "rdw" that weight jumps from 0 to
        1 as the pilot passes the level, which gives the expected score a corner at the quantile.
        Any smoothing, or error in the pilot, then lowers the fit, most under heavy censoring.
        """
        loss = self.loss(level)
        if self.rule.reads != "censored":
            return loss
        return Loss(loss.hinge * ~self._past(level), loss.linear)

    def walled_loss(self, level: float) -> Loss:
        """Return `steady_loss`, in which the rows censored past the level are a wall.

        Without them, nothing but a few late events keeps a fit of many columns from running off
        upwards. Those well past it lie too far above the quantile to give the score a corner. The
        nearer ones share a weight that keeps the corner small, however heavy the censoring.
        """
        loss, sample = self.steady_loss(level), self.sample
        if self.rule.reads != "censored":
            return loss
        far = 1.0 - self.own.survival > level + _WELL_PAST * min(level, 1 - level)
        events = sample.event.mean()
        walls = np.where(far, 1.0, events / max(1 - events, events))
        return Loss(np.where(self._past(level), walls * sample.weights, loss.hinge), loss.linear)

    def proper_loss(self, level: float) -> Loss:
        """Return a loss that needs no more than the times up to the fit, to judge predictions."""
        if not self.rule.whole_loss:
            return self.loss(level)
        weights = self.pilot.sample.weights
        return Loss(self.own.inverse * weights, level * weights)

    def check_loss(self, level: float, rows: Ints) -> CheckLoss:
        """Return what scores predictions of the quantile at these rows."""
        loss, unit = self.proper_loss(level).take(rows), self.sample.weights[rows].mean()
        scaled = Loss(loss.hinge / unit, loss.linear / unit)
        return CheckLoss(self.sample.time[rows], scaled, self.horizon[rows])

    def influence(
        self, sums: Iterable[tuple[float, Floats, Floats]], steady: bool = False
    ) -> Floats:
        """Return each row's influence (n, q) on a sum of scores, its share in the pilot included.

        Each of `sums` has a level, which rows are `below` the fit (n,) or (n, q), and the
        `directions` (n, q) that multiply the scores ``linear - hinge * below``, of `loss` or else
        `steady_loss`.
        """
        sample = self.pilot.sample
        direct = exits = entries = np.zeros((len(sample), 1))
        for level, below, directions in sums:
            loss = self.steady_loss(level) if steady else self.loss(level)
            weighted = below.reshape(len(sample), -1) * directions
            scores = loss.linear[:, None] * directions - loss.hinge[:, None] * weighted
            direct = direct + scores
            if self.rule.reads == "events":
                moved = -scores if self.rule.whole_loss else loss.hinge[:, None] * weighted
                exits = exits + moved
            elif self.rule.reads == "censored":
                # Both factors are 1 - (1 - level) / S, for S at the exit or at the entry.
                slopes = (loss.hinge > 0) * (sample.weights - loss.hinge)
                if not (steady or self.steady):
                    slopes -= self._jumps(level)
                exits = exits + slopes[:, None] * weighted
                if sample.entry is not None:
                    slopes = (loss.linear > 0) * (loss.linear - sample.weights)
                    entries = entries + slopes[:, None] * directions
        if self.rule.reads == "nothing":
            return direct
        readings = [HazardSlopes(sample.time, exits, before=self.rule.reads == "events")]
        if self.rule.reads == "events":
            return direct + self.pilot.influence(readings, [HazardSlopes(sample.time, exits)])
        readings += [] if sample.entry is None else [HazardSlopes(sample.entry, entries)]
        return direct + (self.hazards or self.pilot).influence(readings)

    def _jumps(self, level: float) -> Floats:
        """Return the smoothed slope of a censored row's jump to weight 1, by its hazard."""
        sample = self.pilot.sample
        width = min(level, 1 - level) * float(sample.event.sum()) ** -0.3
        scaled = np.where(sample.event, np.inf, (1 - self.own.survival - level) / width)
        return sample.weights * (1 - level) * np.exp(-(scaled**2) / 2) / np.sqrt(2 * np.pi) / width

    def reweighted(self, factors: Floats) -> Correction:
        """Return the correction, pilot included, with the case weights multiplied by `factors`."""
        hazards = self.hazards and self.hazards.reweighted(factors)
        return Correction(self.method, self.pilot.reweighted(factors), hazards)

    def restricted(self, rows: Ints) -> Correction:
        """Return the correction, pilot included, for the chosen rows alone."""
        hazards = self.hazards and self.hazards.restricted(rows)
        return Correction(self.method, self.pilot.restricted(rows), hazards)

    def repeated(self) -> tuple[Ints | slice, Correction]:
        """Return the rows that whole-number weights stand for, with their correction.

        A search that counts rows then takes the same path as on the repeated data. Other weights,
        and totals past a million, leave the rows as they are.
        """
        counts = self.pilot.sample.counts
        if not len(counts) < counts.sum() <= _MOST_REPEATED:
            return slice(None), self
        rows = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
        return rows, self.reweighted(1 / counts).restricted(rows)


class Perturbed(Correction):
    """A correction under random case weights, in which the pilot moves only to first order.

    `shifts` holds, for each level, what that move adds to the rows' linear factors.
    """

    def __init__(self, base: Correction, factors: Floats, shifts: Mapping[float, Floats]) -> None:
        exact = base.reweighted(factors)
        super().__init__(base.method, exact.pilot, exact.hazards)
        self._base, self._factors, self._shifts = base, factors, shifts

    def loss(self, level: float) -> Loss:
        """Return the loss; at any other level, that of the refitted pilot."""
        if level not in self._shifts:
            return super().loss(level)
        loss = self._base.loss(level)
        return Loss(loss.hinge * self._factors, loss.linear * self._factors + self._shifts[level])


class Shifted(Correction):
    """A correction for partial residuals: the same weights, with `offset` taken off the times."""

    def __init__(self, base: Correction, offset: Floats) -> None:
        super().__init__(base.method, base.pilot, base.hazards)
        self._base, self._offset = base, offset

    @cached_property
    def sample(self) -> Sample:
        """The partial residuals."""
        return self._base.sample.minus(self._offset)

    @cached_property
    def own(self) -> OwnValues:
        """The pilot, which sees the times themselves."""
        return self._base.own

    @cached_property
    def horizon(self) -> Floats:
        """The last well-observed residuals."""
        return self._base.horizon - self._offset

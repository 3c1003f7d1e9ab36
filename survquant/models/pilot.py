"""The pilot estimate behind a model's weights."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ..arrays import Floats
from ..bandwidth.beran import beran_bandwidth
from ..caching import cached_property
from ..censoring.beran import Beran
from ..censoring.cells import cell_means
from ..censoring.centred import Centred
from ..censoring.conditioning import Conditioning, choose_conditioning, strata_of
from ..censoring.hazards import Hazards
from ..censoring.product_limit import product_limit
from ..censoring.sample import Sample
from ..censoring.weights import RULES, Correction
from ..censoring.windows import Points
from ..inference.nuisance import cosine_basis
from ..options import per_covariate
from .first_fit import first_fit
from .notices import Notice
from .problem import Covariates, Problem

Better = Literal["hazards", "residuals"]
_ENOUGH_MASS = 0.9  # a rule that needs the whole distribution warns if it sees less
# A location regression reads every row through the pilot, not only the censored ones, so it feels
# the pilot's bias more. Its windows hold this share of the usual rows.
_FOR_LOCATION = 0.45


def _is_needed(problem: Problem) -> bool:
    weighted = problem.method in RULES and problem.method != "naive"
    return problem.method == "location" or (weighted and not problem.sample.complete)


def _is_marginal(problem: Problem) -> bool:
    """Say whether the method's published weights ignore the covariates."""
    return problem.method == "ipcw" and problem.frame.kind == "single_index"


def smooths_covariates(problem: Problem) -> bool:
    """Say whether an automatic pilot has a bandwidth to choose."""
    if not _is_needed(problem) or _is_marginal(problem) or problem.method == "lynden-bell":
        return False
    return bool(Covariates.of(problem.frame).names)


@dataclass(frozen=True, eq=False)
class Pilot:
    """A Beran estimate. Its `conditioning` is None if the method needs none.

    Attributes
    ----------
    bandwidths : (1, d), or a row for each level
    rule : "auto", "as given", "LocalCV", or "hazards" if a regression for them gives the weights
    offset : (n,) a first fit, if "rdw" reads the estimate from its residuals
    """

    problem: Problem
    conditioning: Conditioning | None = None
    bandwidths: Floats = field(default_factory=lambda: np.empty((1, 0)))
    rule: str = ""
    offset: Floats | None = None

    @classmethod
    def choose(cls, problem: Problem, bandwidth: Any, better: Better | None = None) -> Pilot:
        """Return the pilot for the user's `pilot_bandwidth`.

        Beran's estimate smears a strong signal, so an automatic one for "rdw" may give way to a
        `better`: a regression for the hazards, or the same estimate on a first fit's residuals.
        Under delayed entry, a linear or additive model always takes the first.
        """
        sample, method = problem.sample, problem.method
        if not _is_needed(problem):
            return cls(problem)
        covariates, automatic = Covariates.of(problem.frame), isinstance(bandwidth, str)
        numeric, groups = covariates.split(problem.frame.design)
        forced, rule = groups.shape[1] if covariates.local else 0, "auto"
        marginal = _is_marginal(problem)
        if not automatic:
            given = per_covariate("pilot_bandwidth", bandwidth, covariates.names or ("",))
            marginal, rule = bool(np.isinf(given).all()), "as given"
        if marginal or method == "lynden-bell":
            infinite = np.full((1, numeric.shape[1]), np.inf)
            return cls(problem, Conditioning(tuple(range(forced))), infinite, rule)
        conditioning = choose_conditioning(numeric, groups, sample, forced, indices=automatic)
        crossed = len(conditioning.strata) == groups.shape[1] and not conditioning.rare
        exact = crossed and not numeric.shape[1]  # each cell has a product-limit curve of its own
        modelled, offset = automatic and method == "rdw" and not exact, None
        late = sample.entry is not None and problem.frame.kind in ("linear", "additive")
        if modelled and (late or better == "hazards"):
            rule = "hazards"
        elif modelled and better == "residuals" and sample.entry is None:
            offset = first_fit(problem)
        if offset is not None:
            sample = sample.minus(offset)
            conditioning = choose_conditioning(numeric, groups, sample, forced, indices=True)
        rows, widths = conditioning.points(numeric, groups), np.empty(0)
        if not automatic:
            widths = per_covariate("pilot_bandwidth", bandwidth, covariates.names)
        elif rows.values.shape[1]:
            if conditioning.rare:  # their rows are drawn towards an origin, which must not matter
                centres = cell_means(rows.strata, rows.values, sample.weights)
                rows = replace(rows, values=rows.values - centres[rows.strata])
            kernel, clusters = problem.pilot_kernel, problem.dependence.cluster
            widths = beran_bandwidth(rows, sample, kernel, True, clusters).bandwidth
            widths = widths * (_FOR_LOCATION ** (1 / len(widths)) if method == "location" else 1)
        return cls(problem, conditioning, widths[None], rule, offset)

    @cached_property
    def covariates(self) -> Covariates:
        """The variables that it may condition on."""
        return Covariates.of(self.problem.frame)

    @cached_property
    def estimates(self) -> list[Beran]:
        """The Beran estimate for each row of bandwidths."""
        problem = self.problem
        rows = Points.of(np.empty((len(problem.sample), 0)))
        if self.conditioning is not None:
            rows = self.conditioning.points(*self.covariates.split(problem.frame.design))
        return [
            Beran(problem.sample, rows, widths, problem.pilot_kernel, problem.control)
            for widths in self.bandwidths
        ]

    @cached_property
    def _hazards(self) -> Hazards | None:
        if self.rule != "hazards" or self.conditioning is None:
            return None
        design, uneven = self.problem.frame.design, {k for k, _ in self.conditioning.rare}
        curves = [
            cosine_basis(smooth.values, self.problem.sample.weights)
            * (smooth.codes == code)[:, None]
            for smooth in design.smooths
            for code in range(smooth.codes.max() + 1)
        ]
        linear = np.hstack([design.linear, *(smooth.values for smooth in design.smooths)])
        linear = linear[:, np.ptp(linear, axis=0) > 0]
        # A rare level's indicator is scaled as an even split's would be.
        ends = (linear == linear.min(axis=0)) | (linear == linear.max(axis=0))
        linear = linear / np.where(ends.all(axis=0), np.ptp(linear, axis=0) / 2, linear.std(axis=0))
        columns, groups = np.hstack([linear, *curves]), self.covariates.split(design)[1]
        strata = strata_of(groups[:, [k for k in self.conditioning.strata if k not in uneven]])
        return Hazards(self.problem.sample, columns - columns.mean(axis=0), strata)

    @cached_property
    def corrections(self) -> list[Correction]:
        """The weights for each level."""
        better: Hazards | Centred | None = self._hazards
        if self.offset is not None:
            residuals = self.estimates[0].on(self.problem.sample.minus(self.offset))
            better = Centred(residuals, self.offset)
        shared = [Correction(self.problem.method, one, better) for one in self.estimates]
        return shared if len(shared) > 1 else shared * len(self.problem.tau)

    @property
    def names(self) -> tuple[str, ...]:
        """What it smooths over."""
        if self.conditioning is None or self.conditioning.loadings is None:
            return self.covariates.names
        return tuple(f"index {k + 1}" for k in range(self.conditioning.loadings.shape[1]))

    def chance_observed(self) -> float:
        """Return He and Yang's (1998) estimate of the chance that entry comes before exit."""
        sample = self.problem.sample
        exits = product_limit(replace(sample, event=np.ones(len(sample), dtype=bool)), True)
        return float(exits.inverse_weights()[np.argmax(sample.time)])

    def entry_distribution(self, times: Floats) -> Floats:
        """Return Lynden-Bell's estimate of it: the product-limit curve in reversed time."""
        sample = self.problem.recorded
        assert sample.entry is not None
        backwards = Sample(-sample.entry, np.ones(len(sample), bool), -sample.time, sample.weights)
        return product_limit(backwards, True).at(-times, before=True)

    def doubts(self) -> list[Notice]:
        """Report a rule that needs the whole distribution, where part of it is never seen."""
        method = self.problem.method
        if method not in RULES or not RULES[method].whole_loss or self.problem.sample.event.all():
            return []
        mass = self.corrections[0].observed_mass
        notice = Notice("partial_mass", {"method": method, "mass": mass})
        return [notice] if mass < _ENOUGH_MASS else []

    def remarks(self) -> list[Notice]:
        """Report covariates that it does not condition on in full."""
        if self.conditioning is None or self.rule == "hazards":
            return []
        if self.conditioning.loadings is not None:
            return [Notice("pilot_indices")]
        groups, strata = self.covariates.group_names, self.conditioning.strata
        left_out = [name for k, name in enumerate(groups) if k not in strata]
        if not np.isfinite(self.bandwidths).any() and (left_out or self.covariates.names):
            return [Notice("pilot_marginal", {"names": [*self.covariates.names, *left_out]})]
        return [Notice("pilot_ignores", {"names": left_out})] if left_out else []

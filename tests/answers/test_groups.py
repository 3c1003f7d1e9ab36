"""Few-valued covariates and rare groups."""

import numpy as np
import pytest

import survquant as sq
from tests.support import real, reference

R = reference("answers")
pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")


@pytest.fixture(scope="module")
def flchain():
    rows = real("flchain").query("futime > 0")
    return rows.assign(exit=rows.age + rows.futime / 365.25, flc=rows.kappa + rows["lambda"])


def test_a_number_with_few_values_gets_survfits_curves():
    medians = sq.beran("Surv(t2, d3) ~ group", real("bmt")).predict({"group": [1, 2, 3]})
    assert medians.tolist() == R["bmt"]


def test_a_rare_group_on_an_age_scale_is_within_a_standard_error_of_ctqr(flchain):
    fit = sq.cqr("Surv(age, exit, death) ~ sex + log(flc) + mgus", flchain, 0.25)
    assert np.all(np.abs(fit.params - [86.9, -3.2, -9.8, -3.9]) < [1.0, 0.9, 1.0, 2.8])


@pytest.mark.parametrize("method", ["rdw", "ipcw"])
def test_a_random_rare_group_has_no_effect(flchain, method):
    formula, effects = "Surv(age, exit, death) ~ sex + log(flc) + rare", []
    for seed in range(20):
        rare = 1 * (np.random.default_rng(seed).uniform(size=len(flchain)) < 0.02)
        effects.append(sq.cqr(formula, flchain.assign(rare=rare), 0.25, method).params["rare"])
    assert abs(np.nanmean(effects)) < 3 * np.nanstd(effects, ddof=1) / np.sqrt(20)


def test_an_index_has_survregs_signs():
    right = "age, log1p(nodes), size, grade, log1p(pgr), hormon"
    rows = real("rotterdam")
    fit = sq.cqr(f"Surv(log(dtime), death) ~ si({right})", rows)
    rising = np.sign(fit.index(rows).corr(fit.predict(rows)))
    signs = np.sign(rising * fit.params[["log1p(nodes)", "log1p(pgr)"]])
    assert signs.tolist() == np.sign(R["rotterdam"]).tolist()


def test_sdr_finds_a_direction_that_few_valued_covariates_carry(lung):
    found = sq.sdr("Surv(log(time), status) ~ age + ph.ecog + sex", lung, dim=1).directions["dir1"]
    assert found["ph.ecog"] * found["sex"] < 0  # a high score harms, and being a woman protects

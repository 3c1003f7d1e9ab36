"""Influences, against differences of the estimating equation and against refits."""

import numpy as np
import pytest

import survquant as sq
from survquant.estimators import path
from survquant.inference import resampling
from tests.support import NEW, fit, simulate

pytestmark = pytest.mark.filterwarnings("ignore::survquant.SurvquantWarning")


@pytest.mark.parametrize(
    ("left", "method", "pilot"),
    [
        ("z, d", "rdw", np.inf), ("z, d", "rdw", 0.5), ("z, d", "ipcw", np.inf),
        ("z, d", "ipcw", 0.5), ("z, d", "lbt", 0.5), ("entry, z, d", "rdw", 0.8),
        ("entry, z, d", "rdw", "auto"), ("entry, z, d", "ipcw", 0.8),
    ],
)  # fmt: skip
def test_a_rows_influence_on_the_scores_is_their_derivative_by_its_weight(left, method, pilot):
    data = simulate(600, entry="entry" in left, only_x=True)
    model = sq.cqr(f"Surv({left}) ~ x", data, 0.5, method, pilot_bandwidth=pilot)._model
    correction, x = model.pilot.corrections[0], data.x.to_numpy()
    below = 1.0 * (data.z < 5 + x).to_numpy()
    influence = correction.influence([(0.5, below, x[:, None])], steady=True)[:, 0]

    def total(factors):
        loss = correction.reweighted(factors).steady_loss(0.5)
        return x @ (loss.linear - loss.hinge * below)

    moves = np.random.default_rng(0).normal(size=(40, 600))
    slopes = np.array([total(1 + 1e-7 * one) - total(1 - 1e-7 * one) for one in moves]) / 2e-7
    assert np.var(slopes - moves @ influence) < 0.03 * np.var(slopes)


@pytest.mark.parametrize("method", ["peng-huang", "portnoy", "rdw", "ipcw"])
def test_a_censored_fit_has_the_variance_that_it_shows_over_samples(method):
    """Half of the rows are censored, so the pilot's or the lower levels' share is large."""

    def one(seed):
        rng = np.random.default_rng(seed)
        x = rng.integers(2, size=1000)
        time, limit = rng.exponential(1 + x), rng.exponential(1.5, 1000)
        data = {"x": x, "z": np.minimum(time, limit), "d": time <= limit}
        return sq.cqr("Surv(z, d) ~ x", data, 0.4, method)

    density, rates = 0.6 / np.array([1, 2]), 1 + np.array([1, 2]) / 1.5
    greenwood = 0.6**2 * (0.6**-rates - 1) / rates / density**2 / 500
    found = np.mean([one(seed).bse ** 2 for seed in range(40)], axis=0)
    np.testing.assert_allclose(found, [greenwood[0], greenwood.sum()], rtol=0.2)


@pytest.mark.parametrize(
    "model", ["linear", "weighted_linear", "additive", "single_index", "local", "location"]
)
def test_no_refit_is_made_for_a_table_a_band_or_a_test(model, monkeypatch):
    monkeypatch.setattr(resampling, "distribute", lambda *_: pytest.fail("a refit"))
    result = fit(model, simulate(800), fixed=True)
    band, plain = result.confint(NEW, simultaneous=True), result.confint(NEW)
    assert (band.upper > plain.upper).all() and "refits" not in str(result.summary())


@pytest.mark.parametrize("right", ["x + rare", "s(x) + rare", "si(x, w, rare)"])
def test_a_rare_group_or_level_needs_no_refit(right, monkeypatch):
    monkeypatch.setattr(resampling, "distribute", lambda *_: pytest.fail("a refit"))
    data = simulate(800).assign(rare=np.arange(800) < 12)
    assert (sq.cqr(f"Surv(z, d) ~ {right}", data, [0.03, 0.5]).bse > 0).all(axis=None)


def test_copies_of_a_row_in_its_cluster_add_no_information():
    data = simulate(1000).assign(id=np.arange(1000))
    once = sq.cqr("Surv(z, d) ~ x + w", data).bse
    thrice = sq.cqr("Surv(z, d) ~ x + w + cluster(id)", data.loc[data.index.repeat(3)]).bse
    np.testing.assert_allclose(thrice, once, rtol=0.1)


def test_a_two_stage_curve_has_the_variance_of_its_refits():
    result, new = fit("additive", simulate(1500), fixed=True), NEW.assign(w=[0.3, 1.0, 1.6])
    drawn = result.confint(new, method="bootstrap", n_boot=300).std_error
    assert (result.confint(new).std_error ** 2 / drawn**2).mean() == pytest.approx(1, abs=0.22)


@pytest.mark.parametrize(
    ("left", "method"), [("z, d", "peng-huang"), ("z, d", "portnoy"), ("entry, z, d", "peng-huang")]
)
def test_screening_the_rows_does_not_change_the_process(left, method, monkeypatch):
    data = simulate(6000, entry="entry" in left).assign(x=lambda rows: np.exp(2 * rows.x))

    def process():
        return sq.cqr(
            f"Surv({left}) ~ x + w + g", data, [0.1, 0.5, 0.9], method, weights="w + 1"
        ).params

    screened = process()
    monkeypatch.setattr(path, "_SCREENED_ROWS", np.inf)
    np.testing.assert_allclose(screened, process(), rtol=1e-9)

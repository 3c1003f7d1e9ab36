import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from statsmodels.duration.survfunc import SurvfuncRight

import survquant as sq
from survquant.censoring import beran
from survquant.censoring.sample import Sample
from survquant.censoring.weights import Correction
from survquant.censoring.windows import Points
from survquant.compiled.kernels import KERNELS
from tests.support import simulate

TIME = np.array([1.0, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4])
EVENT = np.array([1, 1, 1, 0, 0, 0, 1, 1, 0, 0, 1], dtype=bool)


def pilot(time, event, x, bandwidth, entry=None):
    sample = Sample(time, event, entry, np.ones(len(time)))
    return beran.Beran(
        sample, Points.of(x), np.full(x.shape[1], bandwidth), KERNELS["epanechnikov"], sq.Control()
    )


@pytest.mark.parametrize("bandwidth", [1.0, np.inf])
def test_tied_example_by_hand(bandwidth):
    tied = pilot(TIME, EVENT, np.zeros((11, 1)), bandwidth)
    inverse = Correction("ipcw", tied).loss(0.5).hinge
    np.testing.assert_allclose(inverse, [1, 1, 1, 0, 0, 0, 1.6, 1.6, 0, 0, 2.4])
    redistributed = Correction("rdw", tied).loss(0.5).hinge  # F(2) = 3/11, and F(3) is past 1/2
    np.testing.assert_allclose(redistributed, np.where(TIME == 2, 5 / 16, 1))


@pytest.mark.parametrize("bandwidth", [1.0, np.inf])
def test_late_entrants_by_hand(bandwidth):
    # The curve is 2/3 from time 1, and 1/3 from time 3.
    entry, time = np.array([0, 0, 0, 1.5, 3.5]), np.array([1.0, 3, 4, 2, 5])
    late = pilot(time, np.array([1, 1, 1, 0, 1], dtype=bool), np.zeros((5, 1)), bandwidth, entry)
    loss = Correction("rdw", late).loss(0.5)
    np.testing.assert_allclose(loss.hinge, [1, 1, 1, 1 / 4, 0])
    np.testing.assert_allclose(loss.linear, [1 / 2, 1 / 2, 1 / 2, 1 / 4, 0])


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0.1, 0.6))
def test_redistribution_with_delayed_entry_gives_the_product_limit_quantile(seed, level):
    data = simulate(60, seed, entry=True)
    time, event, entry = data.z.to_numpy(), data.d.to_numpy() == 1, data.entry.to_numpy()
    reference = SurvfuncRight(time, event, entry=entry)
    assume(reference.surv_prob[:-1].all() and np.abs(1 - reference.surv_prob - level).min() > 1e-6)
    loss = Correction("rdw", pilot(time, event, np.zeros((60, 1)), np.inf, entry)).loss(level)
    objective = np.maximum(time[:, None] - time, 0) @ loss.hinge - time * loss.linear.sum()
    assert objective[time == reference.quantile(level)] == pytest.approx(objective.min())


@pytest.mark.parametrize("entry", [False, True])
@pytest.mark.parametrize("names", [["x"], ["x", "w"]])
def test_compiled_pilot_equals_a_plain_loop(entry, names):
    data = simulate(120, entry=entry)
    time, event, x = np.ceil(5 * data.z.to_numpy()), data.d.to_numpy() == 1, data[names].to_numpy()
    start = np.floor(4 * data.entry.to_numpy()) if entry else np.full(120, -np.inf)
    own = pilot(time, event, x, 1.1, start if entry else None).own_values(np.ones(120, dtype=bool))
    assert own.gaps == 0
    for i in range(120):
        kernel, before, entered = np.maximum(1 - ((x - x[i]) / 1.1) ** 2, 0).prod(axis=1), 1.0, 1.0
        for t in np.unique(time[(time <= time[i]) & (kernel > 0)]):
            at_risk = kernel[(start < t) & (t <= time)].sum()
            inverse = event[i] * before * kernel.sum() / at_risk
            before *= 1 - kernel[event & (time == t)].sum() / at_risk
            entered = before if t <= start[i] else entered
        assert own.entered[i] == pytest.approx(entered)
        assert own.inverse[i] == pytest.approx(inverse)
        assert event[i] or own.survival[i] == pytest.approx(before)


@pytest.mark.parametrize("method", ["rdw", "ipcw"])
@pytest.mark.parametrize("right", ["s(x)", "s(x, w)"])
def test_interpolated_pilot_moves_no_fit_by_a_tenth_of_its_error(monkeypatch, method, right):
    data, points = simulate(4000), {"x": np.linspace(0.1, 1.9, 15), "w": np.ones(15)}

    def table():
        fit = sq.cqr(f"Surv(z, d) ~ {right}", data, 0.5, method, bandwidth=0.5, pilot_bandwidth=0.4)
        return fit.confint(points, bias_correct=False)

    quick = table()
    monkeypatch.setattr(beran, "EXACT_ROWS", 10**6)
    assert np.all(np.abs(quick.estimate - table().estimate) < 0.1 * quick.std_error)


def test_interpolated_pilot_moves_no_interval_with_delayed_entry(monkeypatch):
    data, points = simulate(4000, entry=True, only_x=True), {"x": np.linspace(0.1, 1.9, 15)}

    def table():
        return sq.cqr("Surv(entry, z, d) ~ s(x)", data, bandwidth=0.5).confint(points)

    quick = table()
    monkeypatch.setattr(beran, "EXACT_ROWS", 10**6)
    exact = table()
    moved = (quick.lower + quick.upper - exact.lower - exact.upper) / 2
    assert np.all(np.abs(moved) < 0.1 * quick.std_error)

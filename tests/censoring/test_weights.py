import numpy as np
import pytest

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


@pytest.mark.parametrize("entry", [False, True])
@pytest.mark.parametrize("names", [["x"], ["x", "w"]])
def test_compiled_pilot_equals_a_plain_loop(entry, names):
    data = simulate(120, entry=entry)
    time, event, x = np.ceil(5 * data.z.to_numpy()), data.d.to_numpy() == 1, data[names].to_numpy()
    start = np.floor(4 * data.entry.to_numpy()) if entry else np.full(120, -np.inf)
    own = pilot(time, event, x, 1.1, start if entry else None).own_values(np.ones(120, dtype=bool))
    assert own.gaps == 0
    for i in range(120):
        kernel, before = np.maximum(1 - ((x - x[i]) / 1.1) ** 2, 0).prod(axis=1), 1.0
        for t in np.unique(time[(time <= time[i]) & (kernel > 0)]):
            at_risk = kernel[(start < t) & (t <= time)].sum()
            inverse = event[i] * before * kernel.sum() / at_risk
            before *= 1 - kernel[event & (time == t)].sum() / at_risk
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

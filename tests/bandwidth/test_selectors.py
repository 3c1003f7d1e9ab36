import numpy as np
import pytest
from scipy.stats import norm

import survquant as sq
from tests.support import simulate

RULES, FORMULA = ["auto", "cv", "yu-jones", "median-cv"], "Surv(z, d) ~ s(x)"


def wiggly(n=400):
    return simulate(n).assign(z=lambda rows: rows.z + np.sin(8 * rows.x))


@pytest.mark.parametrize("rule", [*RULES, sq.LocalCV(k=0.05)], ids=str)
def test_follows_a_change_of_units(rule):
    plain = sq.cqr(FORMULA, wiggly(150), bandwidth=rule)
    scaled = sq.cqr(
        FORMULA, wiggly(150).eval("x = 1000 * x - 3").eval("z = z / 50"), bandwidth=rule
    )
    assert scaled.bandwidth == pytest.approx(1000 * plain.bandwidth)
    assert scaled.pilot_bandwidth == pytest.approx(1000 * plain.pilot_bandwidth)


@pytest.mark.parametrize("rule", RULES[:3])
def test_is_small_for_a_wiggly_curve_and_large_for_a_line(rule):
    assert sq.cqr(FORMULA, wiggly(), bandwidth=rule).bandwidth < 0.3
    lines = [sq.cqr(FORMULA, simulate(400, seed), bandwidth=rule).bandwidth for seed in range(9)]
    assert np.median(lines) > 0.8


def test_each_covariate_gets_its_own():
    chosen = sq.cqr("Surv(z, d) ~ s(x, w)", wiggly(), bandwidth="cv").bandwidth
    assert 2 * chosen["x"] < chosen["w"]


def test_yu_jones_factor():
    chosen = sq.cqr(FORMULA, wiggly(), [0.2, 0.5], bandwidth="yu-jones").bandwidth
    assert chosen[0.2] / chosen[0.5] == pytest.approx(
        (0.16 / norm.pdf(norm.ppf(0.2)) ** 2 / (np.pi / 2)) ** 0.2
    )


def test_cv_leaves_out_whole_clusters():
    data = simulate(100).assign(id=range(100))
    copies = data.loc[data.index.repeat(5)]
    plain, whole = (
        sq.cqr(FORMULA + extra, copies, bandwidth="cv") for extra in ("", "+ cluster(id)")
    )
    assert whole.bandwidth > 3 * plain.bandwidth  # else each row is predicted from its copies


def test_local_cv_equals_its_definition():
    data = simulate(80)
    rule = sq.LocalCV(1.0, r=2, k=0.1, lam=1, bandwidths=[0.6, 1.2], pilot_bandwidths=[0.5, 1, 2])
    fit = sq.cqr(FORMULA, data, method="ipcw", bandwidth=rule)
    for row in fit.bandwidth_search.itertuples():
        options, errors = {"bandwidth": row.bandwidth, "pilot_bandwidth": row.pilot_bandwidth}, []
        for j in (data.x - 1).abs().nsmallest(8).index:
            rest = sq.cqr(FORMULA, data[abs(data.index - j) > 2], method="ipcw", **options)
            errors.append(rest.predict(data.loc[[j]]).item() - data.z[j])
        assert row.criterion == pytest.approx(np.mean(np.square(errors)))
    by_bandwidth = fit.bandwidth_search.groupby("bandwidth").criterion
    assert fit.bandwidth == (by_bandwidth.mean() + by_bandwidth.std()).idxmin()


SHAPES = {
    "skewed": lambda x: np.exp(3 * x),
    "gappy": lambda x: x + 5 * (x > 1),
    "five values": lambda x: np.ceil(2.5 * x),
    "two values": lambda x: 1.0 * (x > 1),
    "far outlier": lambda x: x.where(x.index > 0, 200),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("door", [sq.cqr, sq.beran])
def test_auto_leaves_no_window_empty(shape, door):
    data = simulate().assign(u=lambda rows: SHAPES[shape](rows.x))
    fit = door("time ~ s(u)", data)
    assert fit.predict({"u": np.linspace(data.u.min(), data.u.max(), 50)}).notna().all()
    assert (fit.predict() - 4.75 - data.x).abs().median() < 0.3


def test_the_summary_says_how_and_notes_the_end_of_the_range():
    rough = sq.cqr("y ~ s(x)", simulate(400).eval("y = 9 + sin(60 * x)"), bandwidth="cv")
    assert "least cross-validated" in dict(rough.summary().facts)["Bandwidth"]
    assert any("smallest bandwidth tried" in note for note in rough.summary().notes)
    assert rough.bandwidth == rough.bandwidth_search.set_index("bandwidth").criterion.idxmin()

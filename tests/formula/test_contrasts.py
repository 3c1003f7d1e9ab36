import pickle

import numpy as np
import pytest
from formulaic import model_matrix

import survquant as sq
from survquant.formula import read_frame
from tests.support import simulate

DATA = simulate().assign(h=np.resize(list("pqrs"), 200))


@pytest.mark.parametrize(
    "contrast",
    [
        'Treatment("q")',
        'Treatment(reference="s")',
        'contr.treatment(base="r")',
        "contr.SAS",
        "Sum",
        "contr.sum",
        "Helmert",
        "contr.helmert(reverse=False, scale=True)",
        "Diff",
        "Poly",
    ],
)
def test_contrasts_are_formulaics(contrast):
    right = f"C(h, {contrast}) * x"
    design, wanted = read_frame(f"z ~ {right}", DATA).design, model_matrix(right, DATA)
    np.testing.assert_allclose(design.linear, wanted)
    assert [name.rpartition(")")[2] for name in design.names] == [
        name.rpartition(")")[2] for name in wanted
    ]


def test_a_contrast_changes_the_coefficients_but_no_prediction():
    baseline = "r"  # noqa: F841
    plain = sq.cqr("Surv(z, d) ~ h + x", DATA)
    coded = pickle.loads(pickle.dumps(sq.cqr("Surv(z, d) ~ C(h, Treatment(baseline)) + x", DATA)))
    np.testing.assert_allclose(coded.predict(DATA[:1]), plain.predict(DATA[:1]))
    assert coded.params.iloc[1] == pytest.approx(-plain.params["h[T.r]"])


@pytest.mark.parametrize(
    ("contrast", "message"),
    [("Summ", "'Sum'"), ("Treatment('z')", "not a level"), ("Poly(c(1, 2))", "4 different")],
)
def test_a_faulty_contrast_is_named(contrast, message):
    with pytest.raises(sq.SurvquantError, match=message):
        read_frame(f"z ~ C(h, {contrast})", DATA)


@pytest.mark.parametrize(("right", "rank"), [("g:h", 8), ("0 + x:g + x:h", 5)])
def test_terms_without_their_margins_get_a_full_rank(right, rank):
    matrix = read_frame(f"z ~ {right}", DATA).design.linear
    assert matrix.shape[1] == np.linalg.matrix_rank(matrix) == rank

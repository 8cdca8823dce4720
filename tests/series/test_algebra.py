"""The curves' and the clocks' own linear algebra, against NumPy's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dcoda.series.cholesky import Factor
from dcoda.series.clocks import clock_history
from dcoda.series.links import Links


def test_a_factor_gives_what_the_inverse_does():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(20, 30))
    matrix = columns @ columns.T
    inverse = np.linalg.inv(matrix)
    factor = Factor(matrix.copy())
    solved, projected = factor.solve_and_project(columns)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert_allclose(factor.diagonal_of_inverse(), np.diag(inverse))
    assert_allclose(factor.solve(columns[:, 0]), inverse @ columns[:, 0])
    assert_allclose(solved, inverse @ columns)
    assert_allclose(projected, columns.T @ inverse @ columns)


@pytest.mark.parametrize("corner", [-1.0, np.nan])
def test_a_matrix_that_has_no_factor_is_refused(corner):
    with pytest.raises(np.linalg.LinAlgError):
        Factor(np.diag([1, corner]))


def test_the_normal_equations_are_those_of_the_links_design():
    rng = np.random.default_rng(1)
    links = Links.of(rng.integers(6, size=40), rng.integers(13, size=40), rng.normal(size=40), np.ones(40), 12)
    design = (links.first[:, None] <= np.arange(12)) & (np.arange(12) < links.last[:, None])
    information, _ = links.normal_equations()
    assert_allclose(information, design.T / links.noise @ design)


@pytest.mark.parametrize("alternate", [True, False])
def test_many_families_give_the_steps_of_their_clock(alternate):
    """Families that follow one another in a long chain are solved for directly, and the others by iteration."""
    rng = np.random.default_rng(2)
    family = np.repeat(np.arange(150), 5)
    family = rng.permutation(family) if alternate else family
    truth = 0.5 * (np.arange(len(family)) >= 302)
    seen = truth - pd.Series(truth).groupby(family).transform("mean") + rng.normal(0, 1e-6, 150)[family]
    records = pd.DataFrame({"family": family, "clock_error": seen, "clock_variance": 1e-8, "clock_is_off": True})
    assert_allclose(clock_history(records), truth, atol=1e-3)

"""The builder of linear programmes, against SciPy on a dense matrix."""

import numpy as np
import pytest
from scipy.optimize import linprog

from controllers.solvers.linear import Programme


@pytest.mark.parametrize("seed", range(20))
def test_terms_in_any_order_add_up_and_rows_and_columns_may_be_empty(seed):
    rng = np.random.default_rng(seed)
    height, width, count = rng.integers(1, 8), rng.integers(1, 8), rng.integers(0, 30)
    row, column, factor = rng.integers(height, size=count), rng.integers(width, size=count), rng.normal(size=count)
    cost, most = rng.normal(size=width), rng.random(height)
    dense = np.zeros((height, width))
    np.add.at(dense, (row, column), factor)

    programme = Programme()
    variables, limits = programme.variables((width,), 0, 3, cost), programme.constraints((height,), -np.inf, most)
    programme.add(limits[row], variables[column], factor)
    assert programme.loaded().optimum() == pytest.approx(linprog(cost, dense, most, bounds=(0, 3)).x, abs=1e-7)

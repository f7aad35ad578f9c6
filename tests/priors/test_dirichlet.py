import numpy as np
import numpyro.distributions as dist
import pytest

import censoro as cs


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"base": 1.0}, "one of censoro's families"),
        ({"base": dist.Normal()}, "one positive time"),
        ({"base": dist.Poisson(1.0)}, "continuous"),
        ({"base": dist.FoldedDistribution(dist.Normal())}, "needs a CDF"),
        ({"base": dist.Exponential(np.ones(2))}, "one value for each parameter"),
        ({"mass": 0.0}, "positive and finite"),
        ({"mass": np.inf}, "positive and finite"),
        ({"mass": dist.Normal(5.0, 1.0)}, "allows negative values"),
        ({"mass": dist.ImproperUniform(dist.constraints.positive, (), ())}, "improper"),
        ({"grid": 1}, "at least 2 cells"),
        ({"grid": 2.5}, "whole number of cells"),
        ({"grid": [1, 3, 2]}, "edge 2 is 2"),
        ({"grid": [0, np.inf]}, "at least one edge"),
    ],
)
def test_bad_priors_are_refused(arguments, message):
    with pytest.raises(cs.ModelError, match=message):
        cs.DirichletPrior(**arguments)


def test_a_grid_lies_at_quantiles_of_the_ends():
    data = cs.SurvivalData([0, 1, 3, 3], [2, 4, None, None])
    assert cs.DirichletPrior(grid=3)._edges(data).tolist() == [0, 2, 4, np.inf]
    assert cs.DirichletPrior(grid=[0, 5, np.inf])._edges(data).tolist() == [0, 5, np.inf]


@pytest.mark.parametrize("cells", [8, 9, 20, 100])
def test_shared_visits_are_edges_of_a_fine_grid(cells):
    visits = np.array([0, 1, 2, 4, 7, 8, 9, 30])
    edges = cs.DirichletPrior(grid=cells)._edges(
        cs.SurvivalData(visits[:-1], visits[1:], weights=[2] * 7)
    )
    assert len(edges) == cells + 1
    assert np.isin(visits, edges).all()

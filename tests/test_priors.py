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


def test_the_default_is_centred_on_the_data():
    data = cs.SurvivalData([0, 2, 8], [2, 8, None], weights=[4, 1, 4])
    prior = cs.DirichletPrior()._with_defaults(data)
    assert repr(prior) == (
        f"DirichletPrior(base=Weibull(scale=LogNormal(loc={np.log(4):g}, scale=2), "
        "shape=LogNormal(loc=0, scale=1)), mass=3)"
    )


def test_the_default_is_fixed_where_most_events_are_exact():
    data = cs.SurvivalData([2, 8, 2, 4, 4], [2, 8, 8, None, None])
    prior = cs.DirichletPrior()._with_defaults(data)
    assert repr(prior) == "DirichletPrior(base=LogLogistic(scale=4, shape=1), mass=2)"
    for partial in (cs.DirichletPrior(mass=20.0), cs.DirichletPrior(grid=5)):
        assert isinstance(partial._with_defaults(data).base, cs.Weibull)


def test_a_grid_lies_at_quantiles_of_the_ends():
    data = cs.SurvivalData([0, 1, 3, 3], [2, 4, None, None])
    assert cs.DirichletPrior(grid=3)._edges(data).tolist() == [0, 2, 4, np.inf]
    assert cs.DirichletPrior(grid=[0, 5, np.inf])._edges(data).tolist() == [0, 5, np.inf]

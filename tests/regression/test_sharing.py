"""`regress` gives the compiler the same shapes for similar data, of any number of subjects."""

import jax
import numpy as np
import pandas as pd
import pytest
from monte_carlo import thorough_but

import censoro as cs
from censoro.kernel.preparation import prepare_joint
from censoro.model.replay import Call
from censoro.model.structure import find_structure
from censoro.priors.dirichlet import without_edges
from censoro.sampling.parameters.nuts import Nuts


class Unsampled(Exception):
    """Carries the model out of `regress`."""


@pytest.fixture
def prepare(monkeypatch):
    """A function that gives the model of a regression and its sampler's fixed arrays."""

    def stop(self, model, *_):
        raise Unsampled(model)

    def prepared(data, table, **options):
        with pytest.raises(Unsampled) as caught:
            cs.regress(data, table, "x", **options)
        [model] = caught.value.args
        with jax.enable_x64(True):
            structure = find_structure(Call(model, (), {}))
            setup = prepare_joint(structure, Nuts(num_warmup=300), 0.9, 1.0, False)
        return without_edges(model), setup

    monkeypatch.setattr("censoro.fitting.jobs.Job.__init__", stop)
    return prepared


def signature(tree):
    leaves, structure = jax.tree.flatten(tree)
    return structure, [(np.shape(leaf), np.result_type(leaf)) for leaf in leaves]


def simulated(inspected, size, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(size=size), "group": rng.integers(2, size=size)})
    event = rng.exponential(np.exp(table["x"].to_numpy() / 2))
    seen = rng.exponential(0.5 if inspected else 3.0, size)
    if not inspected:
        return cs.SurvivalData.from_events(np.minimum(event, seen), event <= seen), table
    left = np.minimum(event // seen, 4) * seen
    return cs.SurvivalData(left, np.where(event < 4 * seen, left + seen, np.inf)), table


# At sizes where no count lies near a standard length.
KINDS = [
    (False, 190, {}),
    (True, 190, {"strata": "group"}),
    (True, 190, {"model": "aft", "frailty": "group"}),
    (False, 190, {"model": "po", "prior": cs.DirichletPrior()}),
    (True, 290, {"prior": cs.DirichletPrior()}),
]


@pytest.mark.parametrize("kind", thorough_but(KINDS, 0, 1))
def test_similar_data_have_one_signature(prepare, kind):
    inspected, size, options = kind
    # The last time is an event, and so lies on an edge, in some of these and not in others.
    sets = [simulated(inspected, size + 10 * seed, seed) for seed in range(4)]
    first, *others = (signature(prepare(*one, **options)) for one in sets)
    assert all(other == first for other in others)


def test_nothing_grows_with_the_subjects(prepare):
    month, x = np.tile(np.arange(24.0), 2), np.repeat([0.0, 1.0], 24)
    counts = np.round(10 + 20 * np.exp(-month / (6 + 6 * x))).astype(int)

    def weighted(times):
        return prepare(cs.SurvivalData(month, month + 1, weights=times * counts), {"x": x})

    row = np.random.default_rng(0).permutation(np.repeat(np.arange(48), 10 * counts))
    by_row = prepare(cs.SurvivalData(month[row], month[row] + 1), {"x": x[row]})
    assert signature(by_row) == signature(weighted(10))
    for ours, theirs in zip(*map(jax.tree.leaves, (by_row, weighted(10))), strict=True):
        np.testing.assert_allclose(ours, theirs)

    # The prior fills every cell here, but some months have two, which would make a ridge for NUTS.
    many = weighted(10_000)
    assert signature(many) == signature(by_row)
    assert not many[1].specs["baseline"].in_nuts

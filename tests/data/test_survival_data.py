import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from censoro.data import SurvivalData

inf, nan = np.inf, np.nan


def mixed(**options):
    options = {"entry": [0, 1, 1, 4], "weights": [1, 2, 3, 0]} | options
    return SurvivalData([0, 2, 3, 3], [1, 2, inf, 5], **options)


@pytest.mark.parametrize("open_left", [0, -0.0, -inf, nan, None])
@pytest.mark.parametrize("open_right", [inf, nan, None])
def test_open_ends_are_normalised(open_left, open_right):
    data = SurvivalData([open_left, 2], [1, open_right])
    assert data.left.tolist() == [0, 2]
    assert data.right.tolist() == [1, inf]
    assert data == SurvivalData([0, 2], [1, inf])


def test_defaults():
    data = SurvivalData([3, 1], [4, 2])
    assert len(data) == 2
    assert data.left.tolist() == [3, 1]
    assert data.entry.tolist() == [0, 0]
    assert data.weights.tolist() == [1, 1]
    assert data.closed == "right"


def test_frame():
    frame = mixed().to_frame()
    assert frame.to_dict("list") == {
        "left": [0, 2, 3, 3],
        "right": [1, 2, inf, 5],
        "entry": [0, 1, 1, 4],
        "weights": [1, 2, 3, 0],
        "kind": ["left", "exact", "right", "interval"],
    }
    frame.loc[0, "left"] = 9


def test_rows_without_information_are_kept():
    data = SurvivalData([0, 0, 5], [inf, None, inf], entry=[0, 0, 5])
    assert data.to_frame()["kind"].tolist() == ["right"] * 3
    assert data._followed.tolist() == [0, 0, 0]


def test_derived_leaves():
    data = mixed()
    assert data._start.tolist() == [0, 2, 3, 4]
    assert data._width.tolist() == [1, 0, inf, 1]
    assert data._followed.tolist() == [0, 1, 2, 0]
    assert data._exact.tolist() == [False, True, False, False]


def test_left_censored_after_entry_starts_at_entry():
    data = SurvivalData([0], [2], entry=1)
    assert (data.left[0], data._start[0], data._width[0]) == (0, 1, 1)


def test_closed_on_both_sides_includes_left_but_never_entry():
    data = SurvivalData([0, 2, 2, 2, 2], [1, 2, 3, inf, 3], entry=[0, 0, 0, 0, 2], closed="both")
    below = np.nextafter(2, 0)
    assert data.left.tolist() == [0, 2, 2, 2, 2]
    assert data._start.tolist() == [0, 2, below, below, 2]
    assert data._width.tolist() == [1, 0, 3 - below, inf, 1]


def test_differences_survive_float32():
    data = jax.jit(lambda data: data)(SurvivalData([1e9 + 1], [1e9 + 1.5], entry=1e9))
    assert data.left.dtype == jnp.float32
    assert data.left[0] == data.right[0] == data.entry[0]
    assert (data._width[0], data._followed[0], data._exact[0]) == (0.5, 1, False)
    assert "1 interval-censored" in repr(data)


def test_input_is_copied_and_left_writable():
    column = np.array([1.0, 2.0])
    data = SurvivalData(column, column, entry=column / 2, weights=column)
    column[0] = 7
    assert data.left[0] == data.right[0] == data.weights[0] == 1


@pytest.mark.parametrize(
    "rebuild",
    [
        lambda data: data,
        lambda data: pickle.loads(pickle.dumps(data, protocol=4)),
        copy.deepcopy,
    ],
)
def test_frozen(rebuild):
    data = rebuild(mixed(closed="both"))
    assert data == mixed(closed="both")
    assert_array_equal(data._start, mixed(closed="both")._start)
    assert [leaf.dtype for leaf in jax.tree.leaves(data)] == [np.float64] * 7 + [bool]
    assert not any(leaf.flags.writeable for leaf in jax.tree.leaves(data))
    with pytest.raises(AttributeError):
        data.left = data.right
    with pytest.raises(AttributeError):
        del data.closed


def test_equality_and_hash_go_by_value():
    assert len({mixed(), mixed(), jax.device_put(mixed())}) == 1
    assert mixed() != mixed(entry=0)
    assert mixed() != mixed(weights=None)
    assert mixed() != mixed(closed="both")
    assert SurvivalData([1], [2]) != SurvivalData([1], [3])
    assert SurvivalData([1], [3]) != SurvivalData([2], [3])
    assert mixed() != "data"


def test_repr_counts_rows_or_subjects():
    assert repr(mixed(weights=None)) == (
        "SurvivalData(4 rows: 1 exact, 1 left-censored, 1 right-censored, 1 interval-censored; "
        "3 entering late)"
    )
    assert repr(mixed(closed="both")) == (
        "SurvivalData(4 rows, 6 subjects: 2 exact, 1 left-censored, 3 right-censored, "
        "0 interval-censored; 5 entering late; closed='both')"
    )
    assert repr(SurvivalData([1], [1])).startswith("SurvivalData(1 row: 1 exact")


def test_distinct_ends_leave_out_open_sides_and_weightless_rows():
    data = SurvivalData([0, 2, 2, 7], [3, 2, inf, 9], weights=[1, 2, 1, 0])
    assert_array_equal(data._distinct_ends(), [2, 3])


def test_jit_traces_once_for_data_of_one_size():
    seen = []

    @jax.jit
    def exposure(data):
        seen.append((repr(data), len(data), data.closed, data == data, hash(data) == hash(data)))
        return data.weights @ data._followed

    assert exposure(mixed()) == 8
    assert exposure(mixed(entry=0)) == 13
    assert seen == [("SurvivalData(<traced or mapped, shape (4,)>)", 4, "right", True, True)]


def test_vmap_over_rows_and_over_data_sets():
    assert_array_equal(jax.vmap(lambda row: row._width)(mixed()), [1, 0, inf, 1])
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), mixed(), mixed(entry=0))
    assert_array_equal(jax.vmap(lambda data: data.weights @ data._followed)(stacked), [8, 13])
    assert "shape (2, 4)" in repr(stacked)


@pytest.mark.parametrize("placeholder", [id, lambda _: None, lambda _: object(), lambda _: []])
def test_placeholder_leaves_print_hash_and_compare(placeholder):
    data = mixed()
    mapped = jax.tree.map(placeholder, data)
    assert repr(mapped) == "SurvivalData(<traced or mapped>)"
    assert {mapped: 1}[mapped] == 1
    assert mapped != data


def test_numpyro_cache_key_tells_data_sets_apart():
    first, second = mixed(), mixed(entry=0)
    assert len({jax.tree.map(id, data) for data in (first, first, second)}) == 2


def test_one_mcmc_object_follows_its_data():
    def model(data):
        numpyro.deterministic("total", numpyro.sample("x", dist.Uniform()) * 0 + data.left.sum())

    kernel = numpyro.infer.HMC(model, num_steps=1, trajectory_length=None, adapt_step_size=False)
    mcmc = numpyro.infer.MCMC(kernel, num_warmup=0, num_samples=1, progress_bar=False)
    for time in (1, 5):
        mcmc.run(jax.random.key(0), SurvivalData([time], [time]))
        assert_allclose(mcmc.get_samples()["total"], time)

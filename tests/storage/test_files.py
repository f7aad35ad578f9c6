import dataclasses
import json
from pathlib import Path

import h5py
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from known_posteriors import CASES
from made_up import competing_posterior, grid_posterior, posterior_with, random_jumps

import censoro as cs
from censoro.io.stored_priors import decode_prior, encode_prior

pytestmark = [pytest.mark.arviz, pytest.mark.filterwarnings("ignore::censoro.ExtrapolationWarning")]
POSTERIOR = dataclasses.replace(posterior_with(random_jumps()), seed=2**63 - 1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "résultat 1.nc"


def assert_same(loaded, saved):
    assert type(loaded) is type(saved)
    assert (loaded.data, loaded.seed, repr(loaded)) == (saved.data, saved.seed, repr(saved))
    for cause in (None, *saved.data.causes):
        assert loaded.draws([0.5, 2], cause=cause).equals(saved.draws([0.5, 2], cause=cause))
    for method in ("survival", "cumulative_hazard", "restricted_mean", "quantile"):
        assert getattr(loaded, method)(0.7).equals(getattr(saved, method)(0.7))


@pytest.mark.parametrize(
    "make",
    [
        lambda: POSTERIOR,
        grid_posterior,
        lambda: cs.exact_posterior(CASES[3].data, CASES[3].prior),
        lambda: competing_posterior(False),
        lambda: competing_posterior(True),
    ],
    ids=["process", "grid", "exact", "causes", "causes on grids"],
)
def test_a_loaded_posterior_answers_as_the_saved_one(make, path):
    saved = make()
    saved.save(path)
    assert_same(cs.load(str(path)), saved)
    assert list(path.parent.iterdir()) == [path]


def test_cutoffs_causes_and_subjects_are_kept(path):
    size = 20_000  # more labels than fit in a small attribute of HDF5
    subject = [*(f"P{i:05}" for i in range(size - 3)), "007", 7, 7]
    left, entry = np.r_[np.ones(size - 1), 2], np.r_[np.zeros(size - 1), 1]
    right, cutoff = np.r_[np.full(size - 2, 2), np.inf, np.inf], np.r_[2, left[1:] * np.inf]
    cause = ["b", *["=1+1"] * (size - 3), None, None]
    data = cs.SurvivalData(left, right, entry=entry, cutoff=cutoff, cause=cause, subject=subject)
    for rows in (data, data[1:]):  # of which the second has no event of one cause
        dataclasses.replace(grid_posterior(), data=rows).save(path)
        loaded = cs.load(path).data
        assert loaded == rows
        assert loaded.subject.tolist() == rows.subject.tolist()


def test_group_labels_keep_their_text_and_type(path):
    labels = ["a/b", "007", 7, "", "=1+1", "NaN", "男性\n\0", 2.5, True, ("x", 1)]
    small = posterior_with(random_jumps()[:, :5])
    cs.Groups(dict.fromkeys(labels, small)).save(path)
    loaded = cs.load(path)
    assert repr(list(loaded)) == repr(labels)
    assert_same(loaded["007"], small)
    with pytest.raises(ValueError, match="cannot be saved: only text"):
        cs.Groups({pd.Timestamp("2024-01-01"): small}).save(path)


@pytest.mark.parametrize(
    "law",
    [
        dist.Gamma(0.1, 0.1),
        dist.HalfCauchy(2.0),
        dist.InverseGamma(2.0, 3.0),
        dist.Uniform(1.0, 4.0),
        dist.LogUniform(1.0, 4.0),
        dist.TruncatedNormal(1.0, 2.0, low=0.0),
        dist.TruncatedNormal(1.0, 2.0, low=0.5, high=9.0),
        dist.FoldedDistribution(dist.StudentT(3.0)),
        dist.TransformedDistribution(dist.StudentT(3.0), dist.transforms.ExpTransform()),
    ],
    ids=lambda law: type(law).__name__,
)
def test_priors_survive(law):
    prior = cs.DirichletPrior(cs.GompertzMakeham(0.1, law), law, [1.0, 2.5])
    loaded = decode_prior(json.loads(json.dumps(encode_prior(prior))))
    assert (loaded.grid, loaded.base.rate) == (prior.grid, 0.1)
    assert loaded.mass.log_prob(2.0) == pytest.approx(law.log_prob(2.0))


def test_only_distributions_are_built_from_a_file():
    with pytest.raises(ValueError, match="unknown distribution 'kl_divergence'"):
        decode_prior({"mass": {"distribution": "kl_divergence", "arguments": {}}})


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    class Gamma(dist.Gamma):
        pass

    def full_disk(self, draft, **_):
        draft.write_bytes(b"half")
        raise OSError("No space left on device")

    POSTERIOR.save(path)
    before = path.read_bytes()
    with pytest.raises(cs.ModelError, match="without its code"):
        dataclasses.replace(POSTERIOR, prior=cs.DirichletPrior(mass=Gamma(1.0))).save(path)
    monkeypatch.setattr(xr.DataTree, "to_netcdf", full_disk)
    with pytest.raises(OSError, match="No space"):
        POSTERIOR.save(path)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "damage",
    [
        lambda raw: b"",
        lambda raw: b"left,right\n1,2\n",
        lambda raw: raw[: len(raw) // 2],
        lambda raw: raw.replace(POSTERIOR._curves.increments[2, 7].tobytes()[:8], bytes(8)),
        lambda raw: raw.replace(b'"rate": 1.0', b'"rate": 2.0'),
    ],
    ids=["empty", "text", "cut short", "one draw", "the prior"],
)
def test_a_damaged_file_is_refused(damage, path):
    POSTERIOR.save(path)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(cs.FileFormatError, match="is damaged"):
        cs.load(path)


def test_other_files_are_told_apart(path):
    with pytest.raises(FileNotFoundError):
        cs.load(path)
    with pytest.raises(FileNotFoundError, match="no folder"):
        POSTERIOR.save(path / "inside.nc")
    xr.Dataset({"x": ("t", np.ones(2))}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(cs.FileFormatError, match="not a file that"):
        cs.load(path)
    POSTERIOR.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["censoro_format"] = 99
    with pytest.raises(cs.FileFormatError, match="format 99.*Upgrade"):
        cs.load(path)


def test_format_1_opens():
    # Never write this file again: it stands for what users have saved.
    groups = cs.load(Path(__file__).with_name("format_1.nc"))
    expected = json.loads(Path(__file__).with_name("format_1.json").read_text())
    assert list(groups) == list(expected)
    for label, posterior in groups.items():
        assert (posterior.seed, repr(posterior.prior)) == tuple(expected[label][:2])
        np.testing.assert_allclose(posterior.survival(2).iloc[0], expected[label][2], 1e-9)
    assert groups["grid"].data == grid_posterior().data
    assert isinstance(groups["exact"], cs.ExactPosterior)


def test_format_2_opens():
    # Never write this file again either.
    groups = cs.load(Path(__file__).with_name("format_2.nc"))
    expected = json.loads(Path(__file__).with_name("format_2.json").read_text())
    assert list(groups) == list(expected)
    for label, posterior in groups.items():
        assert (posterior.prior, posterior.converged) == (None, False)
        assert posterior.diagnostics.loc["effect"].tolist() == [1.0, 500.0, 600.0]
        assert "diverged in 3" in repr(posterior).replace("\n", " ")
        np.testing.assert_allclose(posterior.survival(2).iloc[0], expected[label], 1e-9)
    paired = groups["process"].draws(2) - groups["grid"].draws(2)
    found = groups.compare("process", "grid").survival(2)["sd"].item()
    assert found == pytest.approx(paired.std().item())


def test_format_3_opens():
    # Nor this one. Its base is fixed, so the parameters' draws must not shape the cells.
    posterior = cs.load(Path(__file__).with_name("format_3.nc"))
    expected = json.loads(Path(__file__).with_name("format_3.json").read_text())
    assert repr(posterior.prior) == expected["prior"]
    np.testing.assert_allclose(posterior.survival(5).iloc[0], expected["survival"], 1e-9)
    np.testing.assert_allclose(posterior.parameters(), expected["parameters"], 1e-9)


def format_4_figures(groups, regression, smooth):
    plan = {"start": [0, 1.5], "on": [0, 1]}
    along = regression.predict({"age": 50, "site": "south"}, history=plan)
    tables = {
        "causes": groups["causes"].incidence(2.5, "a"),
        "along": groups["along"].incidence(2.5, "a"),
        "coefficients": regression.coefficients,
        "predicted": along.incidence(2.5, "a"),
        "smooth": smooth.predict({"age": 50, "site": "south"}).survival(2.5, before=4),
    }
    return {name: table.to_numpy().tolist() for name, table in tables.items()}


@pytest.mark.thorough
def test_format_4_opens():
    # Nor these. They hold causes, cutoffs, subjects, histories, strata, frailties and formulas.
    names = "format_4.nc", "format_4_regression.nc", "format_4_smooth.nc"
    found = format_4_figures(*(cs.load(Path(__file__).with_name(name)) for name in names))
    expected = json.loads(Path(__file__).with_name("format_4.json").read_text())
    for name, figures in expected.items():
        np.testing.assert_allclose(found[name], figures, 1e-6)

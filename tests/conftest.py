import gc
import os
from pathlib import Path

import jax
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import censoro as cs

matplotlib.use("Agg")

# Workers, subprocesses and later runs share compiled programs.
CACHE = {
    "jax_compilation_cache_dir": str(Path(__file__).parents[1] / ".jax_cache"),
    "jax_persistent_cache_min_compile_time_secs": 0.0,
}
for name, value in CACHE.items():
    jax.config.update(name, type(value)(os.environ.setdefault(name.upper(), str(value))))
# `enable_cache` gives way to that cache. Should a test go without it, this spares the home folder.
os.environ["XDG_CACHE_HOME"] = CACHE["jax_compilation_cache_dir"]

# Tracing makes so many objects that collecting them at the usual rate is costly.
gc.set_threshold(100_000)
# These folders compile much and run little, so their code is not worth optimising.
BRIEF = {"data", "lifetimes", "results", "storage"}
# These folders and files hold compiled numerical code to a reference. They are marked `accuracy`.
ACCURACY = {
    "exact",
    "lifetimes",
    "test_arrays",
    "test_bands",
    "test_betas",
    "test_known_posteriors",
    "test_parametric",
    "test_summaries",
    "test_variates",
}
# These files run the same samplers, so one worker takes them all and compiles each once.
SHARING = {
    "test_cli",
    "test_docs",
    "test_docstrings",
    "test_fitting",
    "test_models",
    "test_notebooks",
    "test_regression",
}
# These folders take longest, and so go early.
SLOW = {"kernel", "model", "sampling"}
# These examples take minutes. Three share the default fit of the haemophilia data.
SLOW_EXAMPLES = (
    "[competing-risks.md]",
    "[changing-covariates.md]",
    "[comparing.md]",
    "[numpyro.md]",
    "[origin.md]",
    "[incubation]",
    "test_haemophilia_rows",
    "near_the_npmle[po-",
)
FITS = {}


def pytest_addoption(parser):
    parser.addoption(
        "--default-compiler",
        action="store_true",
        help="Compile with XLA's default options, as users do, and not with the quickest.",
    )


def pytest_configure(config):
    # Compiling takes most of the suite's time. JAX 0.10's older code generator needs a third less.
    flags, quick = os.getenv("XLA_FLAGS", ""), not config.getoption("default_compiler")
    if quick and jax.__version_info__[:2] == (0, 10) and "fusion_emitters" not in flags:
        os.environ["XLA_FLAGS"] = f"--xla_cpu_use_fusion_emitters=false {flags}"
    # Give each worker its own cores, so that their thread pools do not wait for each other.
    worker = getattr(config, "workerinput", None)
    if worker and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        own = cores[int(worker["workerid"].removeprefix("gw")) :: worker["workercount"]]
        os.sched_setaffinity(0, own or cores)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: (item.path.stem not in SHARING, not SLOW & set(item.path.parts)))
    for item in items:
        group = "fits" if item.path.stem in SHARING else f"{item.path.parent.name}.{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group(group))
        if group == "fits" and any(name in item.name for name in SLOW_EXAMPLES):
            item.add_marker(pytest.mark.thorough)
        if ACCURACY & {item.path.stem, item.path.parent.name}:
            item.add_marker(pytest.mark.accuracy)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Set before any fixture runs, since one of wider scope would get the last test's setting."""
    brief = item.path.parent.name in BRIEF and not item.config.getoption("default_compiler")
    jax.config.update("jax_disable_most_optimizations", brief)


def remembered(fit):
    """Many examples make the very same seeded fit, which is run only once."""

    def once(data, prior=None, **options):
        if prior is not None or options.get("seed") is None:
            return fit(data, prior, **options)
        key = data, repr({name: np.asarray(value).tolist() for name, value in options.items()})
        if key not in FITS:
            FITS[key] = fit(data, **options)
        return FITS[key]

    return once


@pytest.fixture
def x64():
    """Run a test in float64. The suite's default is JAX's own, float32."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def as_a_script(tmp_path, monkeypatch):
    """Let a test write files and switch to float64, as a user's program would."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cs, "fit", remembered(cs.fit))
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(autouse=True, scope="module")
def _free_compiled_programs():
    """Each takes a few memory maps, and Linux kills a process that asks for over 65,530."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()
        gc.collect()

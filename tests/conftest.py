import os

import jax
import matplotlib
import matplotlib.pyplot as plt
import pytest

matplotlib.use("Agg")

# Compiling takes most of the suite's time. JAX 0.10's older code generator needs a third less.
if jax.__version_info__[:2] == (0, 10) and "fusion_emitters" not in os.getenv("XLA_FLAGS", ""):
    os.environ["XLA_FLAGS"] = f"--xla_cpu_use_fusion_emitters=false {os.getenv('XLA_FLAGS', '')}"

# These files run the same samplers, so one worker takes them all and compiles each once.
SHARING = {"test_docs", "test_fitting", "test_known_posteriors", "test_models", "test_regression"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: (item.path.stem not in SHARING, "sampling" not in item.path.parts))
    for item in items:
        group = "fits" if item.path.stem in SHARING else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture
def x64():
    """Run a test in float64. The suite's default is JAX's own, float32."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def as_a_script(tmp_path, monkeypatch):
    """Let a test write files and switch to float64, as a user's program would."""
    monkeypatch.chdir(tmp_path)
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")

import jax
import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture
def x64():
    """Run a test in float64. The suite's default is JAX's own, float32."""
    with jax.enable_x64(True):
        yield

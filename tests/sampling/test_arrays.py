import numpy as np
import pytest
from scipy import special

from censoro.sampling.arrays import log_gamma


@pytest.mark.usefixtures("x64")
def test_log_gamma():
    x = np.r_[np.linspace(1, 20, 100), np.logspace(1, 30, 100)]
    np.testing.assert_allclose(log_gamma(x), special.gammaln(x), rtol=1e-14, atol=1e-13)

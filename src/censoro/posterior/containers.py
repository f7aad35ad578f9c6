"""ArviZ and its containers, which differ between its versions 0 and 1."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


def arviz() -> Any:
    """The ArviZ module, which is slow to import."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    return arviz


def wrap(groups: dict[str, xr.Dataset]) -> Any:
    """The groups as the installed ArviZ wants them: an InferenceData or a DataTree."""
    import xarray as xr

    az = arviz()
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def by_number(values: np.ndarray, dims: Sequence[str]) -> xr.DataArray:
    """The array with each axis labelled 0, 1, 2 and so on."""
    import xarray as xr

    return xr.DataArray(values, dict(zip(dims, map(np.arange, values.shape), strict=True)), dims)

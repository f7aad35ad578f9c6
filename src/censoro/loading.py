"""`load`. `docs/saving.md` describes the format."""

import json
import os
from pathlib import Path
from typing import Any

from censoro.errors import FileFormatError
from censoro.io.saving import FORMAT, checksum
from censoro.regression import Regression
from censoro.regression.competing import CompetingRegression
from censoro.regression.saving import read_regression
from censoro.results import Groups
from censoro.results.loading import Reader, load_posterior


def load(path: str | os.PathLike[str]) -> Any:
    """Read what a result's `save` wrote. No code in the file is run.

    Args:
        path: The netCDF file, from this or any earlier release.

    Returns:
        The `Posterior`, `ExactPosterior`, `Groups` or `Regression`, which gives the same answers as
        the original.

    Raises:
        FileFormatError: If the file is damaged, is from a newer censoro, or is not censoro's.

    Example:
        >>> data = cs.SurvivalData.from_events([2, 3, 5, 8], [1, 1, 0, 1])
        >>> posterior = cs.exact_posterior(data, cs.DirichletPrior(cs.Exponential(0.2), 1.0))
        >>> posterior.save("posterior.nc")
        >>> cs.load("posterior.nc").survival(4)["estimate"].round(2).item()
        0.49
    """
    import xarray as xr

    def group(name: str) -> Any:
        return xr.load_dataset(source, engine="h5netcdf", group=name, decode_cf=False)

    def read(name: str) -> tuple[Any, dict[str, Any]]:
        if checksum(dataset := group(name)) != dataset.attrs["sha256"]:
            raise ValueError("its contents do not match their checksum")
        return dataset, json.loads(dataset.attrs["settings"])

    source = Path(path).expanduser()
    source.open("rb").close()  # a missing file gets the usual error
    try:
        header = group("/").attrs
        if "censoro_format" not in header:
            raise FileFormatError(f"{path} is not a file that a posterior's save method wrote.")
        if header["censoro_format"] > FORMAT:
            raise FileFormatError(
                f"{path} has format {header['censoro_format']}, from censoro "
                f"{header.get('censoro_version')}, but this one reads up to {FORMAT}. Upgrade it."
            )
        return _result(header, read)
    except (FileFormatError, ImportError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage by errors of many types
        raise FileFormatError(
            f"{path} is damaged, or is not a saved posterior ({error}). Restore it from a copy, "
            "or fit and save again."
        ) from error


def _result(header: dict[str, Any], read: Reader) -> Any:
    if header["kind"] == "regression":
        seed, runs = read_regression(read)
        parts = [Regression._of(model, seed, sites, diverging) for model, sites, diverging in runs]
        return CompetingRegression._of_parts(parts, seed) if parts[0].data.causes else parts[0]
    members = [load_posterior(read, f"posterior_{i}") for i in range(header["posteriors"])]
    if header["kind"] == "groups":
        return Groups(dict(members))
    [(_, posterior)] = members
    return posterior

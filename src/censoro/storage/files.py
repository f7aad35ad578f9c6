"""Write and read the files."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from censoro.errors import FileFormatError
from censoro.posterior import Groups, Posterior
from censoro.storage.layout import from_dataset, to_dataset

FORMAT = 2


def save(result: Posterior | Groups, path: str | os.PathLike[str]) -> None:
    """Write a new file beside `path` and then rename it, so that `path` is never half written."""
    import xarray as xr

    if isinstance(result, Groups):
        kind, members = "groups", [(_plain(label), member) for label, member in result.items()]
    else:
        kind, members = "posterior", [(None, result)]
    groups = {f"posterior_{i}": to_dataset(one, label) for i, (label, one) in enumerate(members)}
    header = {"censoro_format": FORMAT, "censoro_version": version("censoro"), "kind": kind}
    groups["/"] = xr.Dataset(attrs=header | {"posteriors": len(members)})

    with replacing(path) as draft:
        xr.DataTree.from_dict(groups).to_netcdf(draft, engine="h5netcdf")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to. Its file takes the place of `path` if all goes well, or is removed."""
    target = Path(os.path.expanduser(path)).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {path}: there is no folder {target.parent}.")
    draft = target.with_name(f".censoro-{secrets.token_hex(8)}.part")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _plain(label: Any) -> Any:
    """The label as JSON can hold it."""
    if isinstance(label, tuple):
        return [_plain(part) for part in label]
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if not isinstance(label, str | int | float):
        raise ValueError(
            f"The group label {label!r} cannot be saved: only text, numbers and tuples can. "
            "Save cs.Groups({str(label): posterior for label, posterior in groups.items()})."
        )
    return label


def _label(plain: Any) -> Any:
    return tuple(map(_label, plain)) if isinstance(plain, list) else plain


def load(path: str | os.PathLike[str]) -> Any:
    """The `Posterior` or `Groups` that was saved at `path`. No code in the file is run.

    Raises:
        FileFormatError: If the file is damaged, is from a newer censoro, or is not censoro's.
    """
    import xarray as xr

    def read(group: str) -> Any:
        return xr.load_dataset(source, engine="h5netcdf", group=group, decode_cf=False)

    source = Path(path).expanduser()
    source.open("rb").close()  # a missing file gets the usual error
    try:
        header = read("/").attrs
        if "censoro_format" not in header:
            raise FileFormatError(f"{path} is not a file that a posterior's save method wrote.")
        if header["censoro_format"] > FORMAT:
            raise FileFormatError(
                f"{path} has format {header['censoro_format']}, from censoro "
                f"{header.get('censoro_version')}, but this one reads up to {FORMAT}. Upgrade it."
            )
        members = [from_dataset(read(f"posterior_{i}")) for i in range(header["posteriors"])]
        if header["kind"] == "groups":
            return Groups({_label(label): member for label, member in members})
        [(_, posterior)] = members
    except (FileFormatError, ImportError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage by errors of many types
        raise FileFormatError(
            f"{path} is damaged, or is not a saved posterior ({error}). Restore it from a copy, "
            "or fit and save again."
        ) from error
    return posterior

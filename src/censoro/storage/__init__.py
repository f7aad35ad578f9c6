"""Save posteriors to netCDF files, and load them. `docs/saving.md` describes the format."""

from censoro.storage.files import load, save

__all__ = ["load", "save"]

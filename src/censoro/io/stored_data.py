"""Data and labels as arrays and JSON, for saved files."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from censoro.data import SurvivalData
from censoro.data.labels import label_array

if TYPE_CHECKING:
    import xarray as xr

COLUMNS = ("left", "right", "entry", "weights")


def encode_label(label: Any, role: str, remedy: str = "Fit again with the labels as text.") -> Any:
    """The label as JSON can hold it."""
    if isinstance(label, tuple):
        return [encode_label(part, role, remedy) for part in label]
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if not isinstance(label, str | int | float):
        raise ValueError(
            f"The {role} {label!r} cannot be saved: only text, numbers and tuples can. {remedy}"
        )
    return label


def decode_label(stored: Any) -> Any:
    """The label that `encode_label` was given."""
    return tuple(map(decode_label, stored)) if isinstance(stored, list) else stored


def encode_data(data: SurvivalData) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables and the settings that hold the data."""
    columns = {name: getattr(data, name) for name in COLUMNS}
    settings: dict[str, Any] = {"closed": data.closed}
    if data._cutoff is not None:
        columns["cutoff"] = data._cutoff
    if data.causes:
        columns["cause"] = data._cause
        settings["causes"] = [encode_label(cause, "cause") for cause in data.causes]
    if data.subject is not None:
        _, first, columns["subject"] = np.unique(data._subject, True, True)
        settings["subjects"] = [encode_label(label, "subject") for label in data.subject[first]]
    return {name: ("row", np.asarray(values)) for name, values in columns.items()}, settings


def decode_data(dataset: xr.Dataset, settings: dict[str, Any]) -> SurvivalData:
    """The data that `encode_data` was given."""
    names = (*COLUMNS, "cutoff", "subject")
    columns = {name: dataset[name].values for name in names if name in dataset}
    data = SurvivalData(**columns, closed=settings["closed"])
    if "subject" in dataset:
        data = data._replaced(_labels=label_array(map(decode_label, settings["subjects"])))
    if "cause" in dataset:  # of which these rows may lack some
        causes = tuple(map(decode_label, settings["causes"]))
        data = data._replaced(causes=causes, _cause=dataset["cause"].values.astype(np.int32))
    return data

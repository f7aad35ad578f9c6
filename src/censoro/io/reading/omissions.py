"""The subjects whom `omit` leaves out. They are always counted in a warning."""

import numpy as np

from censoro.data.messages import counted
from censoro.errors import DataError, warn
from censoro.io.reading.options import Options
from censoro.io.reading.table import Column, Table

REMEDIES = {
    "unobserved": "To leave out those whose outcome is not known, give omit='unobserved'.",
    "prevalent": "To leave out those who had the event before follow-up, give omit='prevalent'.",
}
_REASONS = {
    "unobserved": "whose outcome is not known",
    "prevalent": "whose event came before follow-up",
}


def marked(values: dict[str, np.ndarray], visits: bool) -> dict[str, np.ndarray]:
    """Which of the data's rows each choice of `omit` stands for, given their values by role."""
    entry = np.fmax(values.get("entry", 0.0), 0.0)
    if "time" in values:
        status = values["event" if "event" in values else "occurred"]
        unobserved = np.isnan(values["time"]) | np.isnan(status)
        return {"unobserved": unobserved, "prevalent": (status == 1) & (values["time"] <= entry)}
    left, right = values["left"], values["right"]
    unobserved = ~(left > -np.inf) & ~np.isfinite(right)
    if visits:  # all of the subject's visits came before entry
        unobserved |= (right == np.inf) & (left < entry)
    # Reversed ends are a fault of their own, or a code such as 0 for an open end.
    reversed_ends = left > np.maximum(right, 0.0)
    return {"unobserved": unobserved, "prevalent": (right <= entry) & ~reversed_ends}


def of_whole_subjects(values: dict[str, np.ndarray], subject: np.ndarray) -> dict[str, np.ndarray]:
    """As `marked`, for spells. A subject enters with its first, and is left out with them all."""
    entry = np.full(subject.max() + 1, np.nan)
    np.fmin.at(entry, subject, values.get("entry", 0.0))
    rows = marked(values | {"entry": entry[subject]}, False)
    return {kind: np.bincount(subject, chosen)[subject] > 0 for kind, chosen in rows.items()}


def refuse_unobserved(
    column: Column, blank: np.ndarray, cause: str, options: Options, hint: str = ""
) -> None:
    """Refuse the `blank` rows, unless they are to be left out."""
    if "unobserved" not in options.omit:
        column.refuse_rows(blank, cause, f"Fill it in.{hint} {REMEDIES['unobserved']}", skip=True)


def kept(table: Table, rows: np.ndarray, omitted: dict[str, np.ndarray], noun: str) -> np.ndarray:
    """Which of the data's rows stay. `rows` are their positions in the table."""
    keep = np.ones(len(rows), bool)
    for kind, chosen in omitted.items():
        if count := int(chosen.sum()):
            note = (
                f"Left out {counted(count, noun)} of {len(rows):,} {_REASONS[kind]} "
                f"({table.listing(rows[chosen])})"
            )
            table.notes.append(note)
            warn(f"{table.source}: {note}.", UserWarning)
            keep &= ~chosen
    if not keep.any():
        raise DataError(f"{table.source}: omit= leaves no {noun}.")
    return keep

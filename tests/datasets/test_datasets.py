import re
from pathlib import Path

import numpy as np
import pytest

import censoro
from censoro import datasets
from censoro.data import SurvivalData
from censoro.errors import DataError

AUTHORS = {
    "channing": "Hyde",
    "cosmesis": "Finkelstein",
    "haemophilia": "Lagakos",
    "heart": "Crowley",
    "leukaemia": "Gehan",
    "marijuana": "Turnbull",
    "stanford": "Meeker",
    "transfusion": "Lagakos",
    "transplant": "Copelan",
}


def test_names():
    assert datasets.names() == list(AUTHORS)


@pytest.mark.parametrize(
    ("name", "summary"),
    [
        ("channing", "462 rows: 176 exact, 0 left-censored, 286 right-censored, 0 interval"),
        ("cosmesis", "94 rows: 0 exact, 5 left-censored, 38 right-censored, 51 interval"),
        ("haemophilia", "262 rows: 192 origins and 43 ends seen; a lattice of step 1"),
        ("heart", "172 rows, 103 subjects: 75 exact, 0 left-censored, 28 right-censored"),
        ("leukaemia", "42 rows: 30 exact, 0 left-censored, 12 right-censored, 0 interval"),
        ("marijuana", "191 subjects: 0 exact, 12 left-censored, 83 right-censored, 96 interval"),
        ("stanford", "184 rows: 113 exact, 0 left-censored, 71 right-censored, 0 interval"),
        ("transfusion", "0 entering late; 258 with a cutoff"),
        (
            "transplant",
            "54 right-censored, 0 interval-censored; 0 entering late; by cause 41 of 'death'",
        ),
    ],
)
def test_the_described_call_reads_the_table(name, summary):
    call = datasets.describe(name).split("Use:\n")[1].splitlines()[0]
    data = eval(call.strip(), vars(censoro) | {"table": datasets.load(name)})
    assert summary in repr(data)


@pytest.mark.parametrize(("name", "author"), AUTHORS.items())
def test_description_has_every_column_the_credit_and_the_licence(name, author):
    table, text = datasets.load(name), datasets.describe(name)
    assert all(f"\n  {column}: " in text for column in table.columns)
    assert f"({len(table)} " in text
    assert table.attrs["credit"] in text
    assert author in table.attrs["credit"]
    assert "licence" in table.attrs["credit"]
    missing = {"haemophilia": 70, "stanford": 27, "transplant": 54}
    assert table.isna().to_numpy().sum() == missing.get(name, 0)
    page = (Path(__file__).parents[2] / "docs" / "data.md").read_text(encoding="utf-8")
    assert re.search(rf"^\| `{name}` \| {len(table)}\b.*{author}", page, re.MULTILINE)


def test_groups():
    assert datasets.load("cosmesis")["treatment"].value_counts().to_dict() == {"RT": 46, "RCT": 48}
    weeks = datasets.load("leukaemia").groupby("group")["time"].sum()
    assert weeks.to_dict() == {"6-MP": 359, "control": 182}


def test_marijuana_states_its_coding():
    assert datasets.load("marijuana").iloc[6].tolist() == [10, 11, 4]
    assert "(a, a + 1]" in " ".join(datasets.describe("marijuana").split())


def test_each_load_is_fresh():
    table = datasets.load("cosmesis")
    table.loc[0, "left"] = -1
    table.attrs.clear()
    again = datasets.load("cosmesis")
    assert again.loc[0, ["left", "right"]].tolist() == [45, np.inf]
    assert "credit" in again.attrs


def test_channing_is_corrected_and_the_original_row_is_refused():
    table = datasets.load("channing")
    assert table.loc[433].tolist() == [859, 912, 1, "female"]
    assert (table["entry"] == table["time"]).sum() == 4
    assert all(entry in datasets.describe("channing") for entry in ("959", "859"))

    table.loc[433, "entry"] = 959
    with pytest.raises(DataError) as error:
        SurvivalData.from_events(table["time"], table["event"], entry=table["entry"])
    assert str(error.value) == (
        "1 row leaves before it enters (row 433: entry 959, time 912). "
        "Both times count from the same origin."
    )


@pytest.mark.parametrize("function", [datasets.load, datasets.describe])
@pytest.mark.parametrize("name", ["leukemia", "cosmesis.csv", None, ["cosmesis"]])
def test_unknown_name_lists_the_choices(function, name):
    with pytest.raises(DataError, match="'channing', 'cosmesis', 'haemophilia', 'heart'"):
        function(name)

"""The command line on ADaM files and on censored origins. No sampler is run."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pyreadstat
import pytest

import censoro as cs
from censoro.cli import commands, main

pytestmark = pytest.mark.usefixtures("as_a_script")

DATES = "--end onset --unit days --calendar-start 2024-03-01 --closed both --cutoff 2024-03-10"


def test_the_endpoint_that_an_error_offers(capsys):
    rows = {"PARAMCD": ["PFS", "OS", "OS"], "ARM": [*"aab"], "AVAL": [2, 5, 7], "CNSR": [0, 0, 1]}
    pyreadstat.write_xport(pd.DataFrame(rows), "adtte.xpt")
    assert main(["check", "adtte.xpt"]) == 2
    assert "--where PARAMCD=PFS; or give --by PARAMCD" in capsys.readouterr().err
    assert main(["check", "adtte.xpt", "--where", "PARAMCD=OS", "ARM=a", "--where", "ARM=b"]) == 0
    out, err = capsys.readouterr()
    assert "Chose 2 of 3 rows, where 'PARAMCD' is 'OS' and 'ARM' is 'a' or 'b'" in out
    assert re.search(r"\n +2 +5 +5 +exact\n +3 +7 +inf +right", out)
    assert not err


@pytest.mark.parametrize("condition", ["OS", "AGE>=65", "ARM!=a", "ARM==a"])
def test_a_condition_that_is_not_an_equality(capsys, condition):
    assert main(["check", "d.csv", "--where", condition]) == 2
    assert "takes COLUMN=VALUE" in capsys.readouterr().err


def test_value_labels(capsys):
    frame = pd.DataFrame({"time": [3], "event": [1], "arm": [2]})
    pyreadstat.write_sav(frame, "d.sav", variable_value_labels={"arm": {2: "Drug"}})
    for flags, label in ([], "Drug"), (["--no-value-labels"], "2"):
        assert main(["check", "d.sav", "--by", "arm", *flags]) == 0
        assert f"Group     {label}: " in capsys.readouterr().out


def test_a_censored_origin_is_checked(capsys):
    Path("d.csv").write_text("origin_left,origin_right,onset,g\n2024-03-01,2024-03-03,2024-03-08,a")
    assert main(["check", "d.csv", *DATES.split(), "--by", "g"]) == 0
    out = capsys.readouterr().out
    assert re.search(r"end_right +cutoff +group\n +2 +0 +3 +7 +8 +10 +a", out)
    assert "No duration longer than 10" in out


def test_the_duration_of_a_censored_origin_is_reported(monkeypatch, capsys):
    duration, fitted = cs.load(Path(__file__).parents[1] / "storage/format_3.nc"), []

    def fit(data, *_, **__):
        fitted.append(data)
        return SimpleNamespace(duration=duration)

    monkeypatch.setattr(commands, "fit", fit)
    Path("d.csv").write_text("origin_left,origin_right,end\n0,3,8\n")
    main(["fit", "d.csv", "--no-cache", "--times", "2", "--json", "s.json"])
    assert fitted == [cs.CensoredOriginData([0], [3], [8], [8])]
    assert "That of the duration" in capsys.readouterr().out
    estimates = [row["estimate"] for row in json.loads(Path("s.json").read_text())["survival"]]
    assert estimates == duration.survival([2])["estimate"].tolist()

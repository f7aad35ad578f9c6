"""The command line on files with cutoffs, competing causes and spells."""

import base64
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import censoro as cs
from censoro.cli import commands, main

pytestmark = pytest.mark.usefixtures("as_a_script")

FILES = ["--csv", "s.csv", "--json", "s.json", "--html", "s.html"]
FIT = ["fit", "d.csv", "--seed", "0", "--no-cache", *FILES]
FOUR = ["estimate", "sd", "lower", "upper"]


def write(text):
    Path("d.csv").write_text(text.replace(" / ", "\n"))


def outputs():
    """The JSON document, the report, and its plot."""
    page = Path("s.html").read_text(encoding="utf-8")
    svg = base64.b64decode(re.search(r'base64,([^"]+)', page)[1]).decode()
    return json.loads(Path("s.json").read_text()), page, svg


@pytest.fixture
def results(monkeypatch):
    """What the command's first fit gave. Later commands are given the same."""
    made = []

    def fit(*args, **options):
        made[:] = made or [cs.fit(*args, **options)]
        return made[0]

    monkeypatch.setattr(commands, "fit", fit)
    return made


def test_every_output_gives_each_causes_incidence(results, capsys):
    table = cs.datasets.load("transplant").query("group == 'ALL'")
    table.replace({"cause": {"death": "=<b>"}}).to_csv("d.csv", index=False)
    command = [*FIT, "--cause", "cause", "--times", "200", "500", "--given", "50", "--level", "0.9"]
    assert main(command) == 0
    [result], (out, err), (document, page, svg) = results, capsys.readouterr(), outputs()
    expected = pd.concat([result.incidence([200, 500], k, 0.9, 50) for k in ("=<b>", "relapse")])
    written, rows = pd.DataFrame(document["incidence"]), pd.read_csv("s.csv")
    assert written["cause"].tolist() == ["=<b>", "=<b>", "relapse", "relapse"]
    np.testing.assert_array_equal(written[FOUR], expected)
    np.testing.assert_allclose(rows.query("quantity == 'incidence'")[FOUR], expected)
    np.testing.assert_allclose(rows.groupby("time")["estimate"].sum(), 1)
    assert rows["cause"].dropna().unique().tolist() == ["'=<b>", "relapse"]
    assert "Cumulative incidence P(T <= t, cause | T > 50): posterior means and 90%" in out
    assert re.search(rf"\nrelapse +500 +{expected['estimate'].iloc[-1]:.3f} ", out)
    assert f"<td>{expected['estimate'].iloc[-1]:.3f}</td>" in page
    for text in (page, svg):
        assert "Cumulative incidence" in text
        assert "=&lt;b&gt;" in text
        assert "<b>" not in text
    assert err == ""

    results[0] = cs.Groups({"x": result, "y": result})
    assert main(command) == 0
    document, _, svg = outputs()
    grouped = pd.DataFrame(document["incidence"])
    assert grouped["group"].tolist() == list("xxxxyyyy")
    pd.testing.assert_frame_equal(grouped[:4].drop(columns="group"), written)
    assert "y, relapse" in svg


def test_results_are_given_an_event_by_the_last_cutoff(results, capsys):
    cs.datasets.load("transfusion").to_csv("d.csv", index=False)
    command = [*FIT, "--cutoff", "cutoff"]
    assert main(command) == 0
    [result], (out, err), (document, page, svg) = results, capsys.readouterr(), outputs()
    assert document["survival"] == result.survival(before=8).reset_index().to_dict("records")
    assert (document["before"], len(document["warnings"])) == (8, 1)
    for text in (out, err, page.replace("&lt;", "<")):
        assert "identified only given T <= 8" in text
    assert "S(t | T <= 8)" in out
    assert "Survival given T \N{LESS-THAN OR EQUAL TO} 8" in svg
    assert "Give --before 8" in err

    assert main([*command, "--given", "1", "--before", "3.5"]) == 0
    (out, err), table = capsys.readouterr(), pd.read_csv("s.csv", index_col="time")
    assert (table.index.max(), err) == (3.5, "")
    assert "S(t | 1 < T <= 3.5)" in out
    np.testing.assert_allclose(table, result.survival(table.index, given=1, before=3.5))

    assert main([*command, "--before", "inf"]) == 0
    out, err = capsys.readouterr()
    assert "Survival S(t):" in out
    assert re.search("rests on the prior.* pass --before 8", err)
    assert "before" not in outputs()[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--before 0", "before must be later than 0"),
        ("--before 1 --given 2", "before must be later than 2"),
        ("--before 0.5", "0 < T <= 0.5, but the data have no event in that span"),
        ("--cutoff c --by arm", "0 < T <= 3, but the data of group 'b' have no event"),
        ("--subject id --entry from --by arm", "line 4: 'b' in column 'arm' is another group"),
    ],
)
def test_mistakes_are_named_before_sampling(monkeypatch, capsys, options, words):
    write("id,from,time,event,c,arm / 1,0,1,1,3,a / 2,0,2,0,3,a / 2,2,5,1,9,b")
    monkeypatch.setattr(commands, "fit", pytest.fail)
    assert main([*FIT, *options.split()]) == 2
    assert words in capsys.readouterr().err


def test_check_shows_the_columns(capsys):
    write("id,from,time,status / a,0,2,0 / a,2,5,2 / b,0,3,1")
    assert main(["check", "d.csv", "--subject", "id", "--entry", "from", "--cause", "status"]) == 0
    out = capsys.readouterr().out
    assert "3 rows, 2 subjects" in out
    assert re.search(r"kind +cause +subject\n.* right +- +a\n.* exact +2 +a\n", out)
    write("onset,time / 2024-03-01,2024-03-09 / 2024-03-12,2024-03-14")
    dates = "--origin onset --unit days --cutoff 2024-03-15"
    assert main(["check", "d.csv", *dates.split()]) == 0
    out = capsys.readouterr().out
    assert "identified only given T <= 14" in out
    assert re.search(r"cutoff +kind\n +2 +8 +8 +14 +exact\n +3 +2 +2 +3 +exact\n", out)

"""The manual's examples run. Each page is one program."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.usefixtures("as_a_script")


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")  # as its page explains
@pytest.mark.parametrize(
    "page",
    [page for page in sorted(ROOT.glob("docs/*.md")) if examples(page)],
    ids=lambda p: p.name,
)
def test_examples_run_without_warnings(page):
    exec(compile("".join(examples(page)), page.name, "exec"), {"__name__": "__main__"})


def test_the_readme_shows_its_example_and_what_that_prints(capsys):
    script = ROOT / "models" / "cosmesis.py"
    assert examples(ROOT / "README.md")[0] in script.read_text()
    runpy.run_path(str(script))
    assert Path("cosmesis.png").read_bytes().startswith(b"\x89PNG")

    def numbers(text):
        return [float(x) for x in re.findall(r"\b0\.\d+", text)]

    shown = re.search(r"```text\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    assert numbers(capsys.readouterr().out) == pytest.approx(numbers(shown), abs=0.015)

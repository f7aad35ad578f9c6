"""The package as a newcomer meets it: its layers, its names and the links of its manual."""

import ast
import inspect
import re
from pathlib import Path

import censoro as cs

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "censoro"


def test_imports_run_one_way():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    layer = {name: i for i, row in enumerate(rows) for name in re.findall(r"`(\w+)`", row)}
    for path in SOURCE.rglob("*.py"):
        part = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("censoro"):
                for other in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert part.startswith("__") or other == part or layer[other] < layer[part], (
                        path
                    )


def test_every_public_name_is_documented():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text()))
    assert set(cs.__all__) <= listed
    for name in cs.__all__:
        value = getattr(cs, name)
        assert value.__doc__, name
        for member, function in inspect.getmembers(value) if inspect.isclass(value) else ():
            if inspect.isfunction(function) and not member.startswith(("_", "tree_")):
                assert inspect.getdoc(function), (name, member)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
                assert anchor in slugs, (page.name, target, anchor)

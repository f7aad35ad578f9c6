"""The package as a newcomer meets it: its layers, its names and the links of its manual."""

import ast
import inspect
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import FunctionType

from interface import public_members, public_objects

import censoro as cs

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "censoro"
ROUTINES = FunctionType | property | cached_property | classmethod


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


def undocumented(name, value):
    """Which of an object and its methods and properties have no docstring that someone wrote."""
    # A dataclass or a named tuple without one is given its signature.
    if not (value.__doc__ or "").strip() or value.__doc__.startswith(f"{value.__name__}("):
        yield name
    members = public_members(value) if inspect.isclass(value) else {}
    for key, member in members.items():
        if not key.startswith("_") and isinstance(member, ROUTINES):
            # An override may rely on the text of what it overrides.
            versions = [vars(base)[key] for base in value.__mro__ if key in vars(base)]
            if not any(isinstance(one, ROUTINES) and one.__doc__ for one in versions):
                yield f"{name}.{key}"


def test_every_public_name_is_documented():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text()))
    assert set(cs.__all__) <= listed
    assert [name for item in public_objects().items() for name in undocumented(*item)] == []


def test_missing_docstrings_are_found():
    @dataclass
    class Bare:
        __module__ = "censoro.made_up"
        field: int = 0

        def method(self): ...
        @property
        def value(self): ...
        @cached_property
        def cached(self): ...
        @classmethod
        def build(cls): ...
        def explained(self):
            """This one has a docstring."""

    missing = ["Bare", "Bare.build", "Bare.cached", "Bare.method", "Bare.value"]
    assert list(undocumented("Bare", Bare)) == missing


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

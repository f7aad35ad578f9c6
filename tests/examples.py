"""Run a script of models/ or a notebook once, and keep the names that it leaves."""

import functools
import json
import runpy
import warnings
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODELS = sorted(path.stem for path in ROOT.glob("models/*.py"))
NOTEBOOKS = sorted(path.stem for path in ROOT.glob("notebooks/*.ipynb"))


@functools.cache
def script(name):
    return runpy.run_path(str(ROOT / "models" / f"{name}.py"))


@functools.cache
def notebook(name):
    names, path = {"__name__": "__main__"}, ROOT / "notebooks" / f"{name}.ipynb"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")  # as its text says
        if name == "hierarchical":
            warnings.filterwarnings("ignore", "The prior moves the group")  # likewise
        for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
            if cell["cell_type"] == "code":
                exec(compile("".join(cell["source"]), path.name, "exec"), names)
    return names

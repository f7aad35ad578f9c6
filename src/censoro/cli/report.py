"""The plot, and the report that holds it."""

import base64
import io
import warnings
from html import escape
from importlib.metadata import version
from typing import Any

from censoro.cli.summary import LABELS, Summary, formatted
from censoro.results import Groups

PLOT_FORMATS = ("png", "svg", "pdf")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 50rem; margin: 2rem auto;
       padding: 0 1rem; }
h1 { font-size: 1.5rem; overflow-wrap: anywhere; }
h2 { font-size: 1.1rem; margin-top: 2rem; }
img { max-width: 100%; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2rem 0.8rem; border-bottom: 1px solid #ddd; text-align: right; }
.text { text-align: left; vertical-align: top; }
.warning { background: #fff4e0; border-left: 4px solid #c66a00; padding: 0.5rem 1rem; }
footer { margin-top: 2rem; color: #666; }
"""


def as_image(summary: Summary, form: str) -> bytes:
    """The curves with their intervals and numbers at risk. No window system is needed.

    Above them is the incidence: of all causes in one panel, or of the groups in one for each cause.
    """
    import matplotlib as mpl
    from matplotlib.figure import Figure

    image, result = io.BytesIO(), summary.result
    asked: dict[str, Any] = {"level": summary.level, "given": summary.given}
    asked["before"] = summary.before
    panels = summary.causes if isinstance(result, Groups) else [None] * bool(summary.causes)
    # In SVG, labels stay text, and the viewer finds a font for any script.
    with mpl.rc_context({"svg.fonttype": "none", "text.usetex": False}):
        height = 4.4 + 3.4 * len(panels) + 0.2 * len(summary.posteriors)
        figure = Figure((7, height), layout="constrained")
        axes = figure.subplots(len(panels) + 1, squeeze=False)[:, 0]
        for ax in axes:
            ax.spines[["top", "right"]].set_visible(False)
            ax.set_xlabel(summary.time_label, parse_math=False)
        if not result.converged:
            axes[0].set_title("The chains have not converged", color="firebrick")
        for cause, ax in zip(panels, axes[:-1], strict=True):
            result.plot_incidence(cause=cause, ax=ax, **asked)
        result.plot(at_risk=True, ax=axes[-1], **asked)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            figure.savefig(image, format=form, dpi=200)
    for message in (str(warning.message) for warning in caught):
        if "missing from" not in message:
            warnings.warn(message, stacklevel=1)
        elif form != "svg":
            warnings.warn("The plot's font lacks some letters. Write it as .svg.", stacklevel=1)
    return image.getvalue()


def as_html(summary: Summary, svg: bytes) -> str:
    """A page that needs no other file, and has no script."""
    title = escape(f"Survival from {summary.account['File']}")
    notes = "".join(f'<p class="warning">{escape(note)}</p>\n' for note in summary.warnings)
    facts = "".join(
        f'<tr><th class="text">{heading}</th><td class="text">{escape(text)}</td></tr>\n'
        for heading, text in summary.facts()
    )
    tables = "".join(
        f"<h2>{escape(heading)}</h2>\n{_table(formatted(table))}\n"
        for heading, table in summary.tables().items()
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{title}</h1>
{notes}<img alt="Survival curves" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">
{tables}<h2>Diagnostics</h2>
<p>The highest R-hat and the lowest effective sample sizes, over the curve and its parameters.</p>
{_table(formatted(summary.diagnostics()))}
<h2>Data and settings</h2>
<table>
{facts}</table>
<footer>censoro {version("censoro")}</footer>
</body>
</html>
"""


def _table(rows: list[list[str]]) -> str:
    styles = [' class="text"' * (name in LABELS) for name in rows[0]]
    lines = []
    for i, row in enumerate(rows):
        tag = "td" if i else "th"
        cells = (f"<{tag}{s}>{escape(cell)}</{tag}>" for s, cell in zip(styles, row, strict=True))
        lines.append(f"<tr>{''.join(cells)}</tr>\n")
    return f"<table>\n{''.join(lines)}</table>"

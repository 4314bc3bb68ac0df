"""One HTML file of sections, tables and pictures, which opens offline and prints well."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape

import openturns as ot

from .text import Rows

# The size of a picture, in inches. A bar chart is as high as its bars need.
_WIDTH = 7.5
_HEIGHT = 4.4
_BAR_HEIGHT = 0.36
_AXIS_HEIGHT = 1.1  # the title and the axis of a bar chart
_DOTS_PER_INCH = 130  # sharp in print, against the size of the file
# Longer texts are cut, so that they do not break the layout.
_LONGEST_CELL = 400
_LONGEST_LABEL = 60
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white; max-width: 50em;
       margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h1 { font-size: 1.6em; margin-bottom: 0.4em; }
h2 { font-size: 1.15em; border-bottom: 1px solid #999; margin: 1.7em 0 0.5em; }
h2, h2 + p, caption { break-after: avoid; }
.verdict { padding: 0.6em 0.9em; border: 1px solid #1c6b35; border-left-width: 8px; background: #eef7f0; }
.verdict.bad { border-color: #b3261e; background: #fdeeed; }
p { white-space: pre-line; }
.lead { font-size: 1.15em; }
table { border-collapse: collapse; margin: 0.8em 0; font-size: 0.9em; font-variant-numeric: tabular-nums; }
caption { text-align: left; color: #555; padding-bottom: 0.3em; white-space: pre-line; }
th, td { text-align: left; vertical-align: top; padding: 0.2em 1.2em 0.2em 0; border-bottom: 1px solid #ddd;
         overflow-wrap: break-word; max-width: 32em; }
tr, img, li { break-inside: avoid; }
img { display: block; width: 100%; max-width: 46em; margin: 0.6em auto; }
@page { margin: 18mm; }
@media print { body { font-size: 10pt; max-width: none; margin: 0; padding: 0; } img { max-width: 15cm; } }
"""


@dataclass(frozen=True)
class Table:
    """Rows of texts. If it ``has_header``, the first row names the columns."""

    rows: Rows
    has_header: bool = False
    caption: str = ""


@dataclass(frozen=True)
class Section:
    """A numbered section: its title, its first paragraph, and the parts that follow.

    A part is a paragraph, a list of points, a table, or a function that returns a graph.
    """

    title: str
    text: str
    parts: Sequence[str | list[str] | Table | Callable[[], ot.Graph]] = ()


def page(title: str, verdict: str, is_good: bool, sections: Sequence[Section]) -> str:
    """Return the HTML of a whole report. All texts are escaped.

    The ``verdict`` stands at the top, in green if ``is_good`` and else in red. The first section's paragraph
    is the answer, and is set in larger type.
    """
    verdict_class = "verdict" if is_good else "verdict bad"
    lines = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body><h1>{escape(title)}</h1>",
        f'<p class="{verdict_class}">{escape(verdict)}</p>',
    ]
    for number, section in enumerate(sections, start=1):
        lines.append(f"<h2>{number}. {escape(section.title)}</h2>")
        opening = '<p class="lead">' if number == 1 else "<p>"
        lines.append(f"{opening}{escape(section.text)}</p>")
        lines += map(_part, section.parts)
    return "\n".join([*lines, "</body></html>\n"])


def _part(part: str | list[str] | Table | Callable[[], ot.Graph]) -> str:
    """Return the HTML of one part of a section."""
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    if isinstance(part, list):
        return "<ul>" + "".join(f"<li>{escape(point)}</li>" for point in part) + "</ul>"
    if isinstance(part, Table):
        return _table(part)
    try:
        graph = part()
    except RuntimeError as error:  # the study ended too early to have this graph
        return f"<p>A picture is missing: {escape(str(error))}.</p>"
    data = base64.b64encode(_picture(graph)).decode()
    return f'<img alt="{escape(graph.getTitle())}" src="data:image/png;base64,{data}">'


def _table(table: Table) -> str:
    caption = f"<caption>{escape(table.caption)}</caption>" if table.caption else ""
    head = ""
    rows = table.rows
    if table.has_header:
        head = f"<thead>{_row(rows[0], 'th')}</thead>"
        rows = rows[1:]
    body = "\n".join(_row(cells, "td") for cells in rows)
    return f"<table>{caption}{head}<tbody>{body}</tbody></table>"


def _row(texts: Sequence[str], tag: str) -> str:
    cells = "".join(f"<{tag}>{escape(_cut(text, _LONGEST_CELL))}</{tag}>" for text in texts)
    return f"<tr>{cells}</tr>"


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[: longest - 3] + "..."


def _picture(graph: ot.Graph) -> bytes:
    """Return a graph as a PNG file.

    It is drawn without pyplot, so that no window opens and the user's own figures stay as they are.
    """
    from matplotlib.figure import Figure  # slow to load
    from openturns.viewer import View

    height = _HEIGHT
    if graph.getTickLocation() == ot.GraphImplementation.TICKX:  # only ``graphs.bars`` sets this
        box = graph.getBoundingBox()
        bar_count = box.getUpperBound()[1] - box.getLowerBound()[1]
        height = _AXIS_HEIGHT + _BAR_HEIGHT * bar_count
    figure = Figure(figsize=(_WIDTH, height))
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of a letter that the font lacks
        View(_as_plain_text(graph), figure=figure, legend_kw={"shadow": False})
        figure.tight_layout()
        figure.savefig(stream, format="png", dpi=_DOTS_PER_INCH)
    return stream.getvalue()


def _as_plain_text(graph: ot.Graph) -> ot.Graph:
    """Shorten a graph's texts, and escape their dollar signs, which Matplotlib takes for a formula."""

    def plain(text: str) -> str:
        return _cut(text, _LONGEST_LABEL).replace("$", r"\$")

    for name in ("Title", "XTitle", "YTitle"):
        getattr(graph, "set" + name)(plain(getattr(graph, "get" + name)()))
    drawables = list(graph.getDrawables())
    for drawable in drawables:
        drawable.setLegend(plain(drawable.getLegend()))
        if drawable.getImplementation().getClassName() == "Text":
            drawable.setTextAnnotations(list(map(plain, drawable.getTextAnnotations())))
    graph.setDrawables(drawables)
    return graph

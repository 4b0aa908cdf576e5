"""Self-contained HTML reports: text, tables and plotly figures, with no address to fetch and all text escaped."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path

import numpy as np

from controller.serve.plotly_files import plotly_folder
from controller.site.problems import RunError, unwritable

Cell = str | float | None

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c6d31")  # colour-blind safe
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2430; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem } h2 { font-size: 1.15rem; margin: 2.2rem 0 .4rem }
.table { overflow-x: auto } .figure { height: 22rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .8rem; border-bottom: 1px solid #d9dde3; text-align: left } .number { text-align: right }
"""
DRAW = """
for (const holder of document.querySelectorAll(".figure")) {
  const figure = JSON.parse(holder.nextElementSibling.textContent);
  Plotly.newPlot(holder, figure.data, figure.layout, {responsive: true, displaylogo: false, showSendToCloud: false});
}
"""


@dataclass(frozen=True)
class Text:
    text: str
    title: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    decimals: int = 2


@dataclass(frozen=True)
class Figure:
    """`traces` and `layout` are plotly's own JSON forms. They may hold arrays, of `datetime64` too."""

    title: str
    traces: Sequence[Mapping[str, object]]
    x_title: str = ""
    y_title: str = ""
    layout: Mapping[str, object] = field(default_factory=dict)


Block = Text | Table | Figure


def line(name: str, x: object, y: object, **more: object) -> dict[str, object]:
    return {"type": "scatter", "mode": "lines", "name": name, "x": x, "y": y, "line": {"width": 1.4}, **more}


def bars(name: str, x: object, y: object, **more: object) -> dict[str, object]:
    return {"type": "bar", "name": name, "x": x, "y": y, **more}


def write_report(path: Path, title: str, blocks: Iterable[Block]) -> None:
    page = render(title, blocks)
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise unwritable(path, error) from None


def render(title: str, blocks: Iterable[Block]) -> str:
    parts = list(blocks)
    has_figures = any(isinstance(block, Figure) for block in parts)
    scripts = f"<script>{plotly_script()}</script><script>{DRAW}</script>" if has_figures else ""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{escape(title)}</title><style>{STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n{''.join(map(_block, parts))}{scripts}</body></html>\n"
    )


def plotly_script() -> str:
    if (folder := plotly_folder()) is None:
        raise RunError("reports need the plotly package; install it with `pip install plotly`")
    return (folder / "plotly.min.js").read_text(encoding="utf-8")


def _block(block: Block) -> str:
    heading = f"<h2>{escape(block.title)}</h2>" if block.title else ""
    match block:
        case Text():
            return f"{heading}<p>{escape(block.text)}</p>\n"
        case Table():
            return f"{heading}{_table(block)}\n"
        case Figure():
            return f"{heading}{_figure(block)}\n"


def _table(table: Table) -> str:
    numeric = [any(isinstance(row[i], int | float) for row in table.rows) for i in range(len(table.headings))]

    def cells(tag: str, row: Sequence[Cell]) -> str:
        kinds = [' class="number"' if is_number else "" for is_number in numeric]
        shown = (f"<{tag}{kind}>{_shown(cell, table.decimals)}</{tag}>" for kind, cell in zip(kinds, row, strict=True))
        return f"<tr>{''.join(shown)}</tr>"

    body = "".join(cells("td", row) for row in table.rows)
    return f'<div class="table"><table><thead>{cells("th", table.headings)}</thead><tbody>{body}</tbody></table></div>'


def _shown(cell: Cell, decimals: int) -> str:
    if isinstance(cell, float):
        return f"{cell:z,.{decimals}f}"
    return "" if cell is None else escape(str(cell))


def _figure(figure: Figure) -> str:
    layout = {
        "colorway": COLOURS,
        "margin": {"t": 30, "r": 10, "b": 40, "l": 60},
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
        "showlegend": len(figure.traces) > 1,
        "xaxis": {"title": {"text": figure.x_title}, "automargin": True},
        "yaxis": {"title": {"text": figure.y_title}, "automargin": True},
        **figure.layout,
    }
    data = json.dumps(_plain({"data": figure.traces, "layout": layout}), separators=(",", ":"))
    height = f' style="height: {escape(str(layout["height"]))}px"' if "height" in layout else ""
    return f'<div class="figure"{height}></div><script type="application/json">{data}</script>'


def _plain(value: object) -> object:
    """JSON's own types. Plotly reads tags in any string, and `<` could end the script, so every string is escaped."""
    match value:
        case str():
            return escape(value, quote=False)
        case float():
            return float(f"{value:.10g}") if math.isfinite(value) else None
        case np.ndarray() if value.dtype.kind == "M":
            return np.datetime_as_string(value).tolist()
        case np.ndarray() | np.generic():
            return _plain(value.tolist())
        case Mapping():
            return {escape(str(key)): _plain(item) for key, item in value.items()}
        case Iterable():
            return [_plain(item) for item in value]
    return value

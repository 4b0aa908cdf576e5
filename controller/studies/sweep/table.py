"""A sweep's results as a table and as plots."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from controller.studies.report import Cell, Figure, Table, Text, line, write_report
from controller.studies.sweep.grid import Axis
from controller.studies.sweep.jobs import Results

MOST_ROWS_IN_REPORT = 2000


@dataclass(frozen=True)
class Sweep:
    axes: Sequence[Axis]
    rows: Sequence[Results]  # each with the axes' values first

    @classmethod
    def of(cls, axes: Sequence[Axis], values: Sequence[Sequence[object]], results: Sequence[Results]) -> "Sweep":
        def cell(value: object) -> Cell:
            return value if isinstance(value, int | float | str) else json.dumps(value)

        given = ({axis.label: cell(value) for axis, value in zip(axes, point, strict=True)} for point in values)
        return cls(axes, [point | result for point, result in zip(given, results, strict=True)])

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for row in self.rows for column in row))

    @property
    def costs(self) -> list[str]:
        return [column for column in self.columns if column.partition(".")[0] in ("cost", "cost_per_h")]

    def cells(self, columns: Sequence[str]) -> list[list[Cell]]:
        return [[row.get(column) for column in columns] for row in self.rows]

    def summary(self) -> Table:
        """The axes as they were given, the costs, and what went wrong."""
        labels = [axis.label for axis in self.axes]
        others = [*self.costs, *(column for column in ("status", "error") if column in self.columns)]
        rows = [[*(str(row[label]) for label in labels), *map(row.get, others)] for row in self.rows]
        return Table("", [*labels, *others], rows)


def write_page(path: Path, title: str, sweep: Sweep) -> None:
    summary = sweep.summary()
    figures = (Figure(cost, list(_lines(sweep, cost)), sweep.axes[0].label, cost) for cost in sweep.costs)
    legend = Text("A cross marks a point at which a constraint had to be relaxed.")
    write_report(path, title, [*figures, legend, Table("Points", summary.headings, summary.rows[:MOST_ROWS_IN_REPORT])])


def _lines(sweep: Sweep, cost: str) -> Iterator[dict[str, object]]:
    """The first axis runs along the plot, and each combination of the others is a line."""
    along, *others = (axis.label for axis in sweep.axes)
    lines: dict[str, list[Results]] = {}
    for row in sweep.rows:
        lines.setdefault(", ".join(f"{label} = {row[label]}" for label in others) or cost, []).append(row)
    for name, rows in lines.items():
        marker = {"symbol": ["x" if row.get("status") == "relaxed" else "circle" for row in rows], "size": 7}
        x, y = [row[along] for row in rows], [row.get(cost) for row in rows]
        yield line(name, x, y, mode="lines+markers", marker=marker)

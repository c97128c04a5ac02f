"""Draws a chart as SVG."""

from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from benches.race.findings import Chart, Panel, show

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#999999", "#009E73", "#CC79A7", "#D55E00")
_LINE_PANELS_A_ROW = 3


def draw(chart: Chart, path: Path) -> None:
    count = len(chart.panels)
    columns = count if chart.kind == "bars" else min(count, _LINE_PANELS_A_ROW)
    rows = -(-count // columns)
    figure = Figure(figsize=(12, 0.8 + 3 * rows), layout="constrained")
    bars = chart.kind == "bars"
    grid = figure.subplots(rows, columns, squeeze=False, sharex=bars, sharey=bars)
    for axes, panel in zip(grid.flat, chart.panels, strict=False):
        (_draw_bars if bars else _draw_lines)(axes, panel, chart.unit)
        axes.set_title(panel.title, fontsize=11)
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(chart.title)
    handles, labels = grid[0][0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    # Text stays text, and equal figures give equal files.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "ubtree"}):
        figure.savefig(path, metadata={"Date": None})


def _draw_bars(axes: Axes, panel: Panel, unit: str) -> None:
    height = 0.8 / len(panel.series)
    for number, (name, values) in enumerate(panel.series.items()):
        places = [-place - (number + 0.5) * height + 0.4 for place in range(len(values))]
        bars = axes.barh(places, values, height, label=name, color=_COLOURS[number], log=True)
        axes.bar_label(bars, list(map(show, values)), padding=2, fontsize=8)
    axes.set_yticks([-place for place in range(len(panel.labels))], panel.labels)
    axes.margins(x=0.2)
    axes.set_xlabel(unit)
    axes.xaxis.set_major_formatter(FuncFormatter(_plain_number))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _draw_lines(axes: Axes, panel: Panel, unit: str) -> None:
    for colour, (name, values) in zip(_COLOURS, panel.series.items(), strict=False):
        axes.semilogy(panel.labels, values, marker="o", label=name, color=colour)
    axes.grid(axis="y", alpha=0.3)
    axes.set_ylabel(unit)
    axes.yaxis.set_major_formatter(FuncFormatter(_plain_number))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _plain_number(value: float, _position: int) -> str:
    return f"{value:g}"

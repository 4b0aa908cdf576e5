import json
import re

import numpy as np

from controller.studies.report import Figure, Table, Text, line, render

MARKUP = "</script><img src=x onerror=alert(1)>"


def test_users_text_stays_text_everywhere():
    figure = Figure(MARKUP, [line(MARKUP, [MARKUP], [1.0])], MARKUP, MARKUP)
    page = render(MARKUP, [Text(MARKUP, MARKUP), Table(MARKUP, [MARKUP], [[MARKUP]]), figure])
    assert "<img src=x" not in page


def test_a_figure_takes_arrays_times_and_gaps_and_needs_no_network():
    times = np.array(["2024-01-01T00:00", "2024-01-01T01:00"], "datetime64[s]")
    page = render("a", [Figure("b", [line("c", times, np.array([1.5, np.nan]))])])
    (trace,) = json.loads(re.search(r'<script type="application/json">(.*?)</script>', page)[1])["data"]
    assert (trace["x"][1], trace["y"]) == ("2024-01-01T01:00:00", [1.5, None])
    assert "Plotly.newPlot" in page
    assert "<script src" not in page


def test_a_report_without_figures_carries_no_script():
    assert "<script" not in render("a", [Table("b", ["c"], [[1234.5]])])

"""A verification as one HTML page, arranged by the dispatch and transition functions of IEEE 2030.7."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from controller.site.schema import Site
from controller.studies.report import COLOURS, Block, Cell, Figure, Table, Text, line, write_report
from controller.studies.verify import conditions, judge
from controller.studies.verify.optimum import COST_SHARE
from controller.studies.verify.outcome import Outcome
from controller.studies.verify.scenario import Function
from controller.studies.verify.suite import Verification

PARTS: dict[Function, str] = {
    "dispatch": "Dispatch function",
    "transition": "Transition function",
    "fault": "Both functions under faults",
}
HEADINGS = (
    "Scenario",
    "Result",
    "Frequency off, Hz",
    "Tie over, kW",
    "Unit over, kW",
    "Critical lost, kWh",
    "Settled, s",
)
COLUMNS = ("frequency_deviation_hz", "tie_excess_kw", "unit_excess_kw", "critical_unserved_kwh", "settling_s")
MOST_LINES, MOST_MOMENTS = 8, 25


def result_rows(outcomes: Sequence[Outcome]) -> list[list[Cell]]:
    def word(outcome: Outcome) -> str:
        return "FAIL" if not outcome.passed else "pass, with a loss" if outcome.losses else "pass"

    return [[each.scenario.name, word(each), *(float(each.measured[key]) for key in COLUMNS)] for each in outcomes]


def write_verification(path: Path, verification: Verification) -> None:
    verdict = "passed" if verification.passed else "FAILED"
    write_report(path, f"Verification of {verification.site.name}: {verdict}", _blocks(verification))


def _blocks(verification: Verification) -> Iterator[Block]:
    outcomes = verification.outcomes
    links = "over Modbus and OPC UA sockets" if verification.wire else "without sockets"
    yield Text(
        f"{verification.summary}. The daemon's own step and guard ran a simulated copy of the site, {links}, and each "
        "result was judged at the plant. The scenarios are arranged by the functions of IEEE 2030.7. The thresholds "
        "are mgcc's own, and a simulation shows no compliance with any standard."
    )
    if failures := [(each.scenario.name, text) for each in outcomes for text in each.failures]:
        yield Table("Why it failed", ("Scenario", "Finding"), failures)
    if losses := [(each.scenario.name, text) for each in outcomes for text in each.losses]:
        yield Table("Lost to faults that the site does not cover", ("Scenario", "Loss"), losses)
    for function, title in PARTS.items():
        if part := [each for each in outcomes if each.scenario.function == function]:
            yield Table(title, HEADINGS, result_rows(part))
    if verification.left_out:
        yield Table("Left out", ("Scenario", "Reason"), [(e.scenario.name, e.reason) for e in verification.left_out])
    yield Table("Thresholds", ("Check", "Passes if"), _thresholds(verification.site))
    for outcome in sorted(outcomes, key=lambda each: each.passed):
        yield from _details(verification.site, outcome)


def _thresholds(site: Site) -> list[tuple[str, str]]:
    widest_hz = judge.WIDEST_SHARE * site.frequency_hz
    return [
        ("Frequency on losing the grid", f"within {site.reserve.max_frequency_deviation_hz or widest_hz:g} Hz"),
        ("Frequency once settled", f"within {judge.RESTORED_HZ:g} Hz"),
        (
            "Tie, PCC and unit limits",
            f"kept to {judge.LIMIT_SHARE:.0%} of the limit, or {judge.PLANT_SHARE:.1%} of the plant's rating if more",
        ),
        ("After a fault that is not covered", f"every avoidable excess is gone in {judge.recovery_s(site):g} s"),
        ("Critical load", "none is lost that the running plant could have carried"),
        ("Steady dispatch", f"the plant costs at most {COST_SHARE:.0%} more than the optimum for its true loads"),
        ("Settling", f"within {conditions.allowed_s(site, 'settled'):g} s"),
        ("References and breaker", "no reference is outside a limit, and no close is out of sequence"),
    ]


def _details(site: Site, outcome: Outcome) -> Iterator[Block]:
    scenario = outcome.scenario
    title = f"{scenario.name}: {'pass' if outcome.passed else 'FAIL'}"
    yield Text(f"{PARTS[scenario.function]}. {scenario.description}", title)
    yield from (Text(f"Failed: {text}.") for text in outcome.failures)
    yield _figure(site, outcome)
    first_s = next((moment.time_s for moment in outcome.timeline if moment.source == "scenario"), 0.0)
    moments = [moment for moment in outcome.timeline if moment.time_s >= first_s]
    if moments:
        rows: list[Sequence[Cell]] = [*moments[:MOST_MOMENTS]]
        rows += [(None, "", f"and {len(moments) - MOST_MOMENTS} more")] if len(moments) > MOST_MOMENTS else []
        yield Table("", ("Time, s", "From", "What happened"), rows, decimals=0)


def _figure(site: Site, outcome: Outcome) -> Figure:
    """Frequency, flows with their limits, and the outputs that moved most, one above another."""
    trace = outcome.trace
    time_s = [sample.time_s for sample in trace]
    frequency = [round(sample.frequency_hz, 3) or None for sample in trace]
    flows = {area: [round(sample.flow_kw[area], 1) for sample in trace] for area in site.areas}
    powers = {name: [round(each.power_kw[name], 1) for each in trace] for name in (*site.units, *site.renewables)}
    if not site.grid:
        del flows[site.root]
    traces = [line("frequency", time_s, frequency, showlegend=False, line={"width": 1.4, "color": "#1d2430"})]
    shapes: list[dict[str, object]] = []
    for colour, (area, values) in zip(COLOURS, _most_moved(flows), strict=False):
        name = "PCC" if area == site.root else f"into {area}"
        traces.append(line(name, time_s, values, yaxis="y2", legend="legend2", line=_stroke(colour)))
        limit_kw = site.areas[area].tie_max_kw
        for kw in (limit_kw, -limit_kw) if limit_kw and area != site.root else ():
            across = {"xref": "x domain", "x0": 0, "x1": 1, "yref": "y2", "y0": kw, "y1": kw}
            shapes.append({"type": "line", **across, "line": _stroke(colour) | {"dash": "dot", "width": 1}})
    for colour, (name, values) in zip(COLOURS, _most_moved(powers), strict=False):
        traces.append(line(name, time_s, values, yaxis="y3", legend="legend3", line=_stroke(colour)))
    return Figure("", traces, layout=_layout(site, outcome, bool(flows)) | {"shapes": shapes})


def _layout(site: Site, outcome: Outcome, has_flows: bool) -> dict[str, object]:
    """The panels share one time axis, so that they fit a phone. Each has its legend to its right."""
    span_hz = max(0.2, 1.15 * outcome.measured["frequency_deviation_hz"])
    panels = {"": ("Frequency, Hz", 0.7, 1.0), "3": ("Output, kW", 0.0, 0.64)}
    if has_flows:
        panels = {"": ("Frequency, Hz", 0.8, 1.0), "2": ("Flow, kW", 0.44, 0.76), "3": ("Output, kW", 0.0, 0.4)}
    layout: dict[str, object] = {
        "height": 150 * (len(panels) + 1) - 60,
        "showlegend": True,
        "margin": {"t": 10, "r": 10, "b": 45, "l": 55},
        "xaxis": {"anchor": "y3", "title": {"text": "Time, s"}},
    }
    for number, (title, bottom, top) in panels.items():
        scale = {} if number else {"range": [site.frequency_hz - span_hz, site.frequency_hz + span_hz]}
        layout[f"yaxis{number}"] = {"domain": [bottom, top], "title": {"text": title, "standoff": 4}, **scale}
        layout[f"legend{number}"] = {"x": 1.01, "xanchor": "left", "y": top, "yanchor": "top", "font": {"size": 11}}
    return layout


def _stroke(colour: str) -> dict[str, object]:
    return {"width": 1.4, "color": colour}


def _most_moved(series: dict[str, list[float]]) -> list[tuple[str, list[float]]]:
    return sorted(series.items(), key=lambda item: min(item[1]) - max(item[1]))[:MOST_LINES]

"""How the sources share a lost exchange, and a replay of that transition.

A UPC unit moves by its gain times the fall in frequency. An FFC unit droops on its area's flow instead, so it moves by
whatever its flow gain leaves once the other units below it have moved, and it takes up any load that drops there. With
the flow gain that it needs, the sum of the gains at and below its area, that is its own gain again.
"""

from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple

from controller.dispatch.interval import Interval
from controller.dispatch.program import TOLERANCE_KW
from controller.dispatch.result import AfterIslanding, Violation
from controller.dispatch.violations import violation
from controller.site.schema import PCC

DEFAULT_DEVIATION_HZ = 0.5


class Sharing(NamedTuple):
    gains: Sequence[float]  # by source, in kW/Hz
    flow_gains: Mapping[str, float]  # what each FFC unit needs
    source_shares: Sequence[float]  # of the lost import
    area_shares: Sequence[float]  # the part picked up at and below each area
    stiffness_kw_per_hz: float


class Drop(NamedTuple):
    """What each kW of a load does when it drops, beyond droop."""

    holder: int | None  # the source that backs off by as much; with none, the lost import is less
    ties: Sequence[int]  # the areas whose inflow falls by as much


def sharing_of(interval: Interval, gains: Sequence[float]) -> Sharing:
    layout, sources = interval.layout, interval.sources
    installed = {**layout.installed_flow_gains, **interval.state.flow_droop_kw_per_hz}
    below, acting, flow_gains = [0.0] * len(layout.areas), list(gains), {}
    for source, gain in zip(sources, gains, strict=True):
        below[source.area] += gain
    ideal = layout.below(below)
    for area in range(len(below) - 1, -1, -1):
        if (place := interval.flow_holders.get(area)) is not None:
            name = sources[place].name
            flow_gains[name] = ideal[area] if name in installed else below[area]
            acting[place] += installed.get(name, below[area]) - below[area]
            below[area] = installed.get(name, below[area])
        if area:
            below[layout.parent[area]] += below[area]
    per_gain = 1 / below[0] if below[0] > 1e-9 else 0.0
    shares = [gain * per_gain for gain in acting]
    return Sharing(gains, flow_gains, shares, [gain * per_gain for gain in below], below[0] if per_gain else 0.0)


def drop_of(interval: Interval, load: str) -> Drop:
    area, ties = interval.layout.area_of[load], []
    holder = interval.holder[area]
    while area and area not in interval.flow_holders:
        ties.append(area)
        area = interval.layout.parent[area]
    return Drop(holder, ties)


def margin_gains(interval: Interval, power_kw: Sequence[float], *, importing: bool, swing: bool) -> list[float]:
    """Gains that bring every adjustable unit to its limit at the same frequency, within what its device accepts."""
    site, gains = interval.site, []
    deviation_hz = site.reserve.max_frequency_deviation_hz or DEFAULT_DEVIATION_HZ
    kept_kw = interval.swing.source_kw if swing else {}
    for place, (source, kw) in enumerate(zip(interval.sources, power_kw, strict=False)):
        if source.adjustable:
            unit = site.units[source.name]
            margin_kw = (source.ceiling_kw - kw if importing else kw - source.floor_kw) - kept_kw.get(place, 0.0)
            highest = inf if unit.droop_max_kw_per_hz is None else unit.droop_max_kw_per_hz
            gains.append(min(max(margin_kw / deviation_hz, unit.droop_min_kw_per_hz or 0.0), highest))
        else:
            gains.append(source.gain_kw_per_hz)
    return gains


def replay(interval: Interval, sharing: Sharing, x: Sequence[float], armed_kw: Mapping[str, float]) -> AfterIslanding:
    """Open the PCC on the sources' outputs and the areas' flows in `x`, and hold the outcome to physical limits."""
    site, layout, sources = interval.site, interval.layout, interval.sources
    power_kw, flow_kw = list(x[: len(sources)]), list(x[len(sources) : len(sources) + len(layout.areas)])
    lost_kw = flow_kw[0]
    for load, kw in armed_kw.items():
        drop = drop_of(interval, load)
        if drop.holder is None:
            lost_kw -= kw
        else:
            power_kw[drop.holder] -= kw
        for area in drop.ties:
            flow_kw[area] -= kw
    power_kw = [kw + share * lost_kw for kw, share in zip(power_kw, sharing.source_shares, strict=True)]
    flow_kw = [0.0, *(kw - share * lost_kw for kw, share in zip(flow_kw[1:], sharing.area_shares[1:], strict=True))]
    problems = [
        violation("islanding_reserve", source.name, max(kw - source.ceiling_kw, source.floor_kw - kw))
        for source, kw in zip(sources, power_kw, strict=True)
        if not source.floor_kw - TOLERANCE_KW <= kw <= source.ceiling_kw + TOLERANCE_KW
    ]
    problems += [
        violation("islanding_reserve", layout.ties[area], abs(kw) - layout.tie_max_kw[area])
        for area, kw in enumerate(flow_kw)
        if abs(kw) > layout.tie_max_kw[area] + TOLERANCE_KW
    ]
    stiffness = sharing.stiffness_kw_per_hz
    problems += _frequency_problems(lost_kw, stiffness, site.reserve.max_frequency_deviation_hz)
    settles = stiffness or abs(lost_kw) <= TOLERANCE_KW
    return AfterIslanding(
        site.frequency_hz - (lost_kw / stiffness if stiffness else 0.0) if settles else None,
        dict(zip([source.name for source in sources], power_kw, strict=True)),
        dict(zip(layout.areas, flow_kw, strict=True)),
        tuple(problems),
    )


def _frequency_problems(lost_kw: float, stiffness_kw_per_hz: float, band_hz: float | None) -> list[Violation]:
    if not stiffness_kw_per_hz:
        return [violation("no_droop", PCC, abs(lost_kw))] if abs(lost_kw) > TOLERANCE_KW else []
    if band_hz and abs(lost_kw) > band_hz * stiffness_kw_per_hz + TOLERANCE_KW:
        return [violation("frequency", PCC, abs(lost_kw) / stiffness_kw_per_hz - band_hz, "Hz")]
    return []

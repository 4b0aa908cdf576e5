"""From one reading of every point to the likely mistakes in the point maps.

First each point is held against its rating. One that is outside gets the commonest correction that brings it inside,
preferring any that also balances its area. Then, with those corrections made, each area's balance is tested, and one
that fails is blamed on the readings whose correction alone would mend it. One snapshot cannot always tell two such
readings apart, and then both are named.
"""

from collections.abc import Iterator, Sequence

from controller.runtime.commissioning.balance import Key, Values, Zone, zones
from controller.runtime.commissioning.corrections import DUST, Correction, corrections
from controller.runtime.commissioning.expected import Range, expected_range
from controller.runtime.commissioning.finding import Finding, Kind
from controller.site.schema import PCC, Site
from drivers.readings import Quality, Readings

MOST_SUSPECTS = 3
CLOSELY = 0.2  # of the usual tolerance
CLEARLY_ON = 0.05  # of the top of a power's range
_WRONG = {Kind.SIGN: "sign", Kind.SCALE: "scale", Kind.WORD_ORDER: "word order", Kind.TYPE: "type"}


def diagnose(site: Site, readings: Readings) -> list[Finding]:
    values = {
        (asset, point): reading.value
        for asset, points in readings.items()
        for point, reading in points.items()
        if reading.value is not None and reading.quality in (Quality.GOOD, Quality.IMPLAUSIBLE)
    }
    rejected = {key for key in values if readings[key[0]][key[1]].quality is Quality.IMPLAUSIBLE}
    findings = [*_out_of_range(site, values, rejected)]
    for zone in (testable := zones(site, values)):
        if not zone.balances(values):
            findings += _blame(site, zone, testable, values)
    named = {(finding.asset, finding.point) for finding in findings}
    return findings + [each for each in _oddities(site, values) if (each.asset, each.point) not in named]


def _out_of_range(site: Site, values: dict[Key, float], rejected: set[Key]) -> Iterator[Finding]:
    """Leaves in `values` the likeliest true value of each point, or none."""
    for key, value in list(values.items()):
        expected = _range(site, key)
        if key not in rejected and (expected is None or (expected.holds(value) and not 0 < abs(value) < DUST)):
            continue
        around = [zone for zone in zones(site, values) if key in zone.terms]
        fitting = _fitting(site, key, value)
        likely = [each for each in fitting if all(zone.balances({**values, key: each.value}) for zone in around)]
        message = f"reads {value:.6g}"
        if expected and not expected.holds(value):
            message += f", outside {expected.low:.4g} to {expected.high:.4g}"
        if best := (likely or fitting)[:MOST_SUSPECTS]:
            values[key] = best[0].value
            fix = ", or else ".join(str(each) for each in best if each.rarity <= best[0].rarity + 1)
            yield Finding(best[0].kind, *key, f"{message}: probably a wrong {_WRONG[best[0].kind]}", f"set {fix}")
        else:
            del values[key]
            fix = "check its address, type and `plausible` against the manual, and the asset's rating"
            yield Finding(Kind.IMPLAUSIBLE, *key, f"{message}, which is not plausible", fix)


def _blame(site: Site, zone: Zone, testable: Sequence[Zone], values: dict[Key, float]) -> list[Finding]:
    left_kw = zone.left_over_kw(values)
    symptom = f"{abs(left_kw):.4g} kW more {'enters' if left_kw > 0 else 'leaves'} area '{zone.area}' than "
    symptom += "its loads explain" if left_kw > 0 else "enters it"
    suspects = [
        (key, each)
        for key in zone.terms
        for each in _fitting(site, key, values[key])
        # Shrinking a reading to nothing mends any balance that it is in the way of, and proves nothing.
        if (abs(each.value) > zone.floor_kw or not zone.unmetered_max_kw)
        and all(other.balances({**values, key: each.value}) for other in testable if key in other.terms)
    ]

    def rank(key: Key, correction: Correction) -> tuple[int, bool, int]:
        mended = sum(key in other.terms and not other.balances(values) for other in testable)
        return -mended, not zone.balances({**values, key: correction.value}, CLOSELY), correction.rarity

    best = min((rank(*suspect) for suspect in suspects), default=None)
    suspects = [suspect for suspect in suspects if rank(*suspect) == best][:MOST_SUSPECTS]
    # A surplus may be only a load that the site file does not list, unless a common mistake explains it.
    if not suspects or (left_kw > 0 and suspects[0][1].rarity > 1):
        fix = "compare each meter with its display" + (", or list the missing load" if left_kw > 0 else "")
        return [Finding(Kind.BALANCE, zone.area, "", symptom, fix, is_problem=left_kw < 0)]
    sure = "probably" if len(suspects) == 1 else "possibly"
    advice = "set" if len(suspects) == 1 else "if the device's display disagrees with the reading, set"
    findings = [
        Finding(
            each.kind,
            *key,
            f"reads {values[key]:.6g}, and {symptom}: {sure} a wrong {_WRONG[each.kind]}",
            f"{advice} {each}",
        )
        for key, each in suspects
    ]
    values[suspects[0][0]] = suspects[0][1].value
    return findings


def _oddities(site: Site, values: Values) -> Iterator[Finding]:
    """Readings that are possible alone, and contradict a neighbour or are unlikely."""
    for (asset, point), value in values.items():
        if point == "soc_percent" and 0 < value <= 1:
            fix = next(each for each in _fitting(site, (asset, point), value) if each.value > 50 * value)
            message = f"reads {value:.4g}%: nearly empty, or a fraction of 1"
            yield Finding(Kind.SCALE, asset, point, message, f"unless it is empty, set {fix}", is_problem=False)
        elif point == "power_kw":
            yield from _against_its_own_points(site, asset, values)


def _against_its_own_points(site: Site, asset: str, values: Values) -> Iterator[Finding]:
    key = (asset, "power_kw")
    power_kw, expected = values[key], _range(site, key)
    if expected is None:
        return
    if abs(power_kw) > CLEARLY_ON * expected.high:
        switch = "breaker_closed" if asset == PCC else "running"
        if values.get((asset, switch)) == 0:
            message = f"is off while {abs(power_kw):.4g} kW flows: probably inverted, or the wrong bit"
            yield Finding(Kind.SIGN, asset, switch, message, "check it; `enum: {0: 1, 1: 0}` inverts a point")
        reference_kw = values.get((asset, "power_ref_kw"))
        if reference_kw is not None and abs(power_kw + reference_kw) < 0.1 * abs(power_kw):
            message = f"holds {reference_kw:.4g} while power_kw reads {power_kw:.4g}: one has the wrong sign"
            fix = "turn the `sign` of the one that is not positive when the unit supplies"
            yield Finding(Kind.SIGN, asset, "power_ref_kw", message, fix)
    elif (unit := site.generators.get(asset)) and 0 < power_kw * 1000 <= expected.high and unit.min_kw > 0:
        larger = [each for each in _fitting(site, key, power_kw) if each.value >= unit.min_kw]
        if larger and values.get((asset, "running"), unit.commitment is None):
            message = f"reads {power_kw:.4g} while running, far below its minimum of {unit.min_kw:g}"
            yield Finding(larger[0].kind, *key, f"{message}: probably a wrong scale", f"set {larger[0]}")


def _range(site: Site, key: Key) -> Range | None:
    """The point's own `plausible` overrules the ratings."""
    for device in site.wired[key[0]].device:
        if (point := device.points.get(key[1])) and point.plausible:
            return Range(*point.plausible)
    return expected_range(site, *key)


def _fitting(site: Site, key: Key, value: float) -> list[Correction]:
    asset, point = key
    device = next((device for device in site.wired[asset].device if point in device.readable), None)
    if device is None or (expected := _range(site, key)) is None:
        return []
    return [each for each in corrections(device, point, value) if expected.holds(each.value)]

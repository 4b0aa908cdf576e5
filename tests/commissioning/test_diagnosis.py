"""Each mistake is made on the wire, and the suggested edit must undo it."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.runtime.commissioning.diagnosis import diagnose
from controller.site.load import site_from
from drivers.readings import Quality, Reading

TRUE = {
    ("pcc", "power_kw"): 120.0,
    ("pcc", "frequency_hz"): 49.98,
    ("pcc", "breaker_closed"): 1,
    ("tie:south", "power_kw"): -35.0,
    ("diesel", "power_kw"): 80.0,
    ("bess", "power_kw"): -22.0,
    ("bess", "soc_percent"): 63.0,
    ("roof", "power_kw"): 47.0,
    ("works", "power_kw"): 180.0,
    ("homes", "power_kw"): 45.0,
}


def site(kind="float32", metered_loads=True):
    def device(asset, *references):
        names = [point for name, point in TRUE if name == asset] + [*references]
        points = {name: {"holding": 4 * index, "type": kind} for index, name in enumerate(names)}
        return {"device": {"url": "modbus://127.0.0.1:1/1", "points": points}}

    def load(name):
        return device(name) if metered_loads else {}

    return site_from(
        {
            "format": 1,
            "name": "test",
            "areas": {"north": {}, "south": {"parent": "north", "tie_max_kw": 100} | device("tie:south")},
            "grid": {"import_max_kw": 300, "buy_price": 0.1} | device("pcc"),
            "generators": {
                "diesel": {"area": "south", "min_kw": 20, "max_kw": 100, "cost": {"linear": 0.2}}
                | device("diesel", "power_ref_kw")
            },
            "batteries": {
                "bess": {"capacity_kwh": 100, "charge_max_kw": 50, "discharge_max_kw": 50}
                | device("bess", "power_ref_kw")
            },
            "renewables": {"roof": {"kind": "pv", "max_kw": 60} | device("roof")},
            "loads": {"works": {"peak_kw": 250} | load("works"), "homes": {"area": "south"} | load("homes")},
        }
    )


SITE = site()


def findings(changes, of=SITE):
    readings = {}
    for (asset, point), value in (TRUE | changes).items():
        if of.wired[asset].device and value is not None:
            readings.setdefault(asset, {})[point] = Reading(value, Quality.GOOD, 0)
    return diagnose(of, readings)


def swapped(value, code):
    wire = struct.pack(f">{code}", value)
    return struct.unpack(f">{code}", wire[2:] + wire[:2])[0]


def assert_blamed(found, key, edit):
    assert [(each.asset, each.point) for each in found] == [key]
    assert f"`{edit}`" in found[0].fix.split(", or else")[0]


POWERS = [key for key in TRUE if key[1] == "power_kw"]


@pytest.mark.parametrize("key", POWERS)
def test_a_wrong_sign(key):
    assert_blamed(findings({key: -TRUE[key]}), key, "sign: -1")


@pytest.mark.parametrize("key", POWERS)
@pytest.mark.parametrize(("factor", "edit"), [(1000, "0.001"), (0.001, "1000"), (10, "0.1")])
def test_a_wrong_scale(key, factor, edit):
    assert_blamed(findings({key: factor * TRUE[key]}), key, f"scale: {edit}")


@pytest.mark.parametrize("key", [key for key in TRUE if key[1] != "breaker_closed"])
@pytest.mark.parametrize(("kind", "code", "cast"), [("float32", "f", float), ("int32", "i", round)])
def test_a_wrong_word_order(key, kind, code, cast):
    assert_blamed(findings({key: swapped(cast(TRUE[key]), code)}, site(kind)), key, "word_order: low_first")


@pytest.mark.parametrize(
    ("key", "value", "edit"),
    [
        (("pcc", "frequency_hz"), 4998, "scale: 0.01"),
        (("bess", "soc_percent"), 630, "scale: 0.1"),
        (("bess", "soc_percent"), 6300, "scale: 0.01"),
        (("bess", "soc_percent"), 0.63, "scale: 100"),
        (("bess", "power_kw"), 65536 - 22, "type: int16"),
        (("roof", "power_kw"), 47000, "scale: 0.001"),
    ],
)
def test_registers_taken_at_face_value(key, value, edit):
    assert_blamed(findings({key: value}, site("uint16", metered_loads=False)), key, edit)


def test_watts_and_sign_together():
    key = ("pcc", "power_kw")
    assert_blamed(findings({key: -1000 * TRUE[key]}), key, "scale: 0.001, sign: -1")


def test_an_export_positive_meter_is_found_without_load_meters():
    key = ("pcc", "power_kw")
    assert_blamed(findings({key: -120}, site(metered_loads=False)), key, "sign: -1")


def test_two_readings_that_would_each_mend_the_balance_are_both_named():
    found = findings({("pcc", "power_kw"): -45, ("bess", "power_kw"): -45}, site(metered_loads=False))
    assert {each.asset for each in found} == {"pcc", "bess"}
    assert all("possibly" in each.message for each in found)


def test_an_unlisted_load_is_only_a_note():
    (found,) = findings({("pcc", "power_kw"): 120 + 90})
    assert (found.kind, found.is_problem) == ("balance", False)


def test_an_unread_source_suspends_its_areas_balance():
    assert not findings({("roof", "power_kw"): None})


def test_an_open_breaker_that_carries_power():
    (found,) = findings({("pcc", "breaker_closed"): 0})
    assert found.point == "breaker_closed"


def test_a_reference_that_opposes_the_measured_power():
    (found,) = findings({("bess", "power_ref_kw"): 22})
    assert (found.point, found.kind) == ("power_ref_kw", "sign")


def kw(low, high):
    return st.integers(10 * low, 10 * high).map(lambda tenths: tenths / 10)


@given(kw(20, 100), kw(-50, 50), kw(0, 60), kw(0, 250), kw(0, 110), st.floats(0.99, 1.01))
def test_a_sound_site_raises_nothing(diesel, bess, roof, works, homes, meter_error):
    tie = homes - diesel
    powers = {"diesel": diesel, "bess": bess, "roof": roof, "works": works, "homes": homes, "tie:south": tie}
    powers["pcc"] = (works + tie - bess - roof) * meter_error
    assert not findings({(asset, "power_kw"): value for asset, value in powers.items()})


@given(st.sampled_from(sorted(TRUE)), st.floats(allow_nan=False, allow_infinity=False))
def test_no_reading_breaks_the_diagnosis(key, value):
    assert all(each.message for each in findings({key: value}))

"""A unit or a zone counts wherever the file states it, and nothing else is taken for one."""

from datetime import datetime

import pytest

from tests.series.reading import HOURS, VALUES, good, table

ROW = "2024-06-13 {h}:00,{v}"


@pytest.mark.parametrize(
    ("heading", "row", "column", "unit"),
    [
        ("time,KWH 60 Forbruk", ROW, "#2", "kWh"),
        ("time,Usage(Real energy in kilowatt-hours)", ROW, "Usage", "kWh"),
        ("time,Watts", ROW, "#2", "W"),
        ("time,Active energy Wh (A)", ROW, "#2", "Wh"),
        ("time,load_mw_north", ROW, "#2", "MW"),
        ("Meter,555\nUOM,kWh\nid,time,Net", "555," + ROW, "Net", "kWh"),
        ("Id,Type,Unite\n1,Courbe,W\nHorodate,Valeur", ROW, "Valeur", "W"),
        ("Unit,kW,MWh\ntime,a,b", ROW + ",{v}", "b", "MWh"),
        ("Tunnus,Yksikkötyyppi,Alkuaika,Määrä", "643,kWh," + ROW, "Määrä", "kWh"),
        ("time,in,out,units,cost", ROW + ",0,kWh,1", "in", "kWh"),
        ("time,usage,units,cost", ROW + ",MWh,{v}", "cost", None),
        ("time,a,unit,b,unit", ROW + ",kW,{v},Wh", "b", "Wh"),
        ("MPRN,time,Read Value,Read Type", "1," + ROW + ",Import (kWh)", "Read Value", "kWh"),
        ("MPRN,time,Read Value,Type", f"1,{ROW},In (W)\n1,2024-06-13 {{h}}:00,0,Out (W)", "In (W)", "W"),
        *(("time," + name, ROW, name, None) for name in ("PV 100 kW east", "pv_kw_per_kwp", "wh_north", "gw_load")),
    ],
)
def test_units(read, heading, row, column, unit):
    result = good(read(table(heading, row), column=column))
    assert (result["time"], result["values"], result["unit"]) == (HOURS, VALUES, unit)


def test_energy_for_each_quarter_of_an_hour_is_energy(read):
    assert good(read(table("time,load [kWh/15min]", ROW)))["kind"] == "energy"


def test_cells_in_several_sizes_of_one_unit_are_brought_to_the_first(read):
    result = good(read(table("time,load", ROW, ["950 W", "1.5 kW", "2 MW"])))
    assert (result["values"], result["unit"]) == ([950, 1500, 2e6], "W")
    assert "mixes" in read(table("time,load", ROW, ["950 W", "1.5 kW", "2"])).err


@pytest.mark.parametrize(
    ("heading", "row", "offset"),
    [
        ("latitude,utc_offset_seconds,timezone\n22.5,19800,Asia/Kolkata\n\ntime,load", ROW, "+05:30"),
        ("latitude,utc_offset_seconds,timezone\n52.5,0,GMT\n\ntime,load", ROW, "+00:00"),
        ("Source,Time Zone,Elevation\nNSRDB,-7,1800\ntime,load", ROW, "-07:00"),
        ("Dates (month/day/year): 06/13/2024 through 06/14/2024 in UTC\ntime,load", ROW, "+00:00"),
        ("time,load,Time Zone", ROW + ",UTC", "+00:00"),
        ("time,load,Time Zone", ROW + ",EDT", "-04:00"),
        ("Report made at 08:00 in UTC\ntime,load", ROW, "+02:00"),
    ],
)
def test_zones(read, heading, row, offset):
    first = good(read(table(heading, row), "--timezone", "Europe/Oslo"))["time"][0]
    assert datetime.fromisoformat(first) == datetime.fromisoformat(f"2024-06-13T12:00{offset}")


@pytest.mark.parametrize("twice", [("2A:00", "2B:00"), ("02:00", "02:00 DST"), ("02:00", "02:00*")])
def test_marks_on_the_hour_that_comes_twice(read, twice):
    text = "time,load\n" + "".join(f"27.10.2024 {clock},{n}\n" for n, clock in enumerate(["01:00", *twice, "03:00"]))
    result = good(read(text, "--timezone", "Europe/Berlin"))
    assert [time[11:] for time in result["time"][1:3]] == ["02:00:00+02:00", "02:00:00+01:00"]
    assert result["values"] == [0, 1, 2, 3]


def test_midnight_under_the_old_date_ends_that_day(read):
    result = good(read("date,time,load\n" + "".join(f"13.06.2024,{(n + 1) % 24}:00,{n}\n" for n in range(24))))
    assert (result["time"][0], result["values"]) == ("2024-06-13T00:00:00+00:00", list(range(24)))


def test_times_that_look_like_ends_are_pointed_out(read):
    def notes(first):
        rows = (f"2024-06-{13 + n // 24} {n % 24}:00,1\n" for n in range(first, first + 24))
        return str(good(read("time,load\n" + "".join(rows)))["notes"])

    assert "--stamps end" in notes(1)
    assert "--stamps end" not in notes(0)


def test_a_small_load_that_is_missing_for_a_night_is_no_sleeping_inverter(read):
    loads = ["" if 1 <= n < 7 else 100 if 9 < n % 24 < 17 else 5 for n in range(48)]
    text = "time,load_kw\n" + "".join(f"2024-06-{13 + n // 24} {n % 24}:00,{kw}\n" for n, kw in enumerate(loads))
    assert "a gap of 6 h" in read(text).err

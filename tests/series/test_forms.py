"""Each way of writing a table gives the same times and values."""

import zipfile
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from controller.series import cells
from tests.series.reading import HOURS, VALUES, good, table


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("time,load", "2024-06-13T{h}:00:00Z,{v}"),
        ("time,load", "2024-06-13 {h}:00:00.000+0000,{v}"),
        ("time,load", "2024-06-13 {h}:00:00 +00:00,{v}"),
        ("time,load", "2024-06-13 {h}:00 UTC,{v}"),
        ("time,load", "2024/6/13 {h}:00,{v}"),
        ("time,load", "2024年6月13日 {h}:00,{v}"),
        ("time,load", "20240613:{h}00,{v}"),
        ("time,load", "20240613{h}00,{v}"),
        ("time,load", "20240613T{h}0000Z,{v}"),
        ("time,load", "{h}:00 13/06/2024,{v}"),
        ("time,load", "Thu Jun 13 {h}:00:00 2024,{v}"),
        ("time,load", "Thu Jun 13 2024 {h}:00:00 GMT+0000 (Coordinated Universal Time),{v}"),
        ("date,revision_date,start_time,load", "06/13/2024,06/14/2024 07:41:12,{h}:00,{v}"),
        ("time;load", "13.06.24 {h}.00;{v}"),
        ("time;load", "13.06.2024, {h}:00 Uhr;{v}"),
        ("time;load", "Do., 13. Juni 2024 {h}:00;{v}"),
        ("time;load", "13 juin 2024 {h}h00;{v}"),
        ("time,load", "13-Jun-24 {h}:00,{v}"),
        ("time,load", "13JUN2024:{h}:00:00,{v}"),
        ("time,load", '"Thursday, June 13, 2024 {pm}:00 PM",{v}'),
        ("time,load", "6/13/2024 {pm}:00:00\u202fp.m.,{v}"),
        ("time,load", "13/06/2024 {h}:00 - 13/06/2024 {next}:00,{v}"),
        ("time,load", "13/06/2024 {h}:00\u2013{next}:00,{v}"),
        ("time,load", "2024-06-13T{h}:00Z/2024-06-13T{next}:00Z,{v}"),
        ("MTU (UTC),load", "13/06/2024 {h}:00:00 (UTC) - 13/06/2024 {next}:00:00 (UTC),{v}"),
        ("date,time,load", "2024-06-13,{h}:00,{v}"),
        ("time,date,load", "{pm} PM,2024-06-13,{v}"),
        ("date,hours,load", "2024-06-13,{h} - {next},{v}"),
        ("date,interval,load", "2024-06-13,{h}:00-{next}:00,{v}"),
        ("date,hour,load", "20240613,{h},{v}"),
        ("date,time,load", "2024-06-13,{h}00,{v}"),
        ("Date,Hour Ending,load", "06/13/2024,{next}:00,{v}"),
        ("Date,HE,load", "06/13/2024,{next},{v}"),
        ("period_end,load", "2024-06-13 {next}:00,{v}"),
        ("end,start,load", "2024-06-13 {next}:00,2024-06-13 {h}:00,{v}"),
        ("TYPE,DATE,START TIME,END TIME,load,NOTES", "Electric usage,2024-06-13,{h}:00,{h}:59,{v},"),
        ("HourDK,HourUTC,load", "2024-06-13 {next}:00,2024-06-13 {h}:00,{v}"),
        ("Year,Month,Day,Hour,Minute,load", "2024,6,13,{h},0,{v}"),
        ("YEAR,MO,DY,HR,load", "2024,6,13,{h},{v}"),
        (",load,time", "7,{v},2024-06-13 {h}:00"),
        ("time\tload", "2024-06-13 {h}:00\t{v}"),
        ("time | load", "2024-06-13 {h}:00 | {v}"),
        ("date time load", "2024-06-13 {h}:00 {v}"),
        ("sep=;\nReport, June\nMade;2024-07-01 08:00\n\ntime;Load\n;kW", "2024-06-13 {h}:00;{v};"),
        ('time,"Load\n(kW)"', '"2024-06-13 {h}:00", "{v}"'),
        ("# a comment\n# time,load", "2024-06-13 {h}:00,{v}\n"),
    ],
)
def test_times_in_any_form(read, heading, row):
    result = good(read(table(heading, row)))
    assert (result["time"], result["values"]) == (HOURS, VALUES)


@pytest.mark.parametrize(
    "stamps",
    [
        [45456.5, 45456.5416666667, 45456.5833333333],
        [45456.5, 45456.54167, 45456.58333],
        *([(1718280000 + 3600 * n) * scale for n in range(3)] for scale in (1, 10**3, 10**6, 10**9)),
    ],
)
def test_serial_days_and_epoch_times(read, stamps):
    assert good(read("timestamp,load\n" + "".join(f"{stamp},1\n" for stamp in stamps)))["time"] == HOURS


@pytest.mark.parametrize(
    "written",
    [
        ["1,5", "-2,25", "1.234,5"],
        ["1,5", "\u22122,25", "1\u202f234,5"],
        ["1.5", "(2.25)", "1,234.5"],
        ["+1.5", "2.25-", "1'234.5"],
        ["1,5E0", "-225e-2", "1234,5"],
        ["1.5 kW", "-2.25 kW", "1234.5kW"],
        ["$1.50", "-$2.25", "$1,234.50"],
        ["1,500", "-2,250", "1234,500"],
    ],
)
def test_numbers_in_any_locale(read, written):
    assert good(read(table("time,load", '2024-06-13 {h}:00,"{v}"', written)))["values"] == VALUES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1251", "gbk"])
def test_encodings(read, encoding):
    text = table("time;Нагрузка", "2024-06-13 {h}:00;{v}").replace("\n", "\r\n")
    assert good(read(text.encode(encoding), column="Нагрузка"))["values"] == VALUES


def test_an_ambiguous_number_is_asked_about_unless_something_settles_it(read):
    text = table("time;load", "2024-06-13 {h}:00;{v}", ["1.234", "2.500"])
    assert "export.csv:2" in read(text).err
    assert "may be 1.234 or 1234" in read(text).err
    assert good(read(text, "--decimal", "comma"))["values"] == [1234, 2500]
    assert good(read(table("time;load;pv", "2024-06-13 {h}:00;{v};0,5", ["1.234"])))["values"] == [1234]


def test_the_order_of_day_and_month_comes_from_the_sequence_or_the_user(read):
    days = [f"0{day}/02/2024 {hour}:00,1\n" for day in (1, 2) for hour in range(24)]
    assert good(read("time,load\n" + "".join(days)))["time"][-1].startswith("2024-02-02")
    one_day = "".join(days[:24])
    assert "01 February 2024 or 02 January 2024" in read("time,load\n" + one_day).err
    assert good(read("time,load\n" + one_day, "--date-order", "month_first"))["time"][0].startswith("2024-01-02")
    assert good(read("time (MM/DD/YYYY),load\n" + one_day))["time"][0].startswith("2024-01-02")


def test_order_repeats_totals_and_footers(read):
    heading, *rows = table("time,load", "2024-06-13 {h}:00,{v}").split("\n")
    result = good(
        read("\n".join([heading, rows[2], rows[1], heading, rows[1], rows[0], "Total,99", "3 rows", "(c) us"]))
    )
    assert (result["time"], result["values"]) == (HOURS, VALUES)
    assert "repeated" in str(result["notes"])


def test_days_that_run_to_24_00_are_stamped_at_the_end(read):
    result = good(read("date,time,load\n" + "".join(f"2024-06-13,{hour}:00,{hour}\n" for hour in range(1, 25))))
    assert (result["time"][0], result["time"][-1]) == ("2024-06-13T00:00:00+00:00", "2024-06-13T23:00:00+00:00")
    late = good(read("time,load\n2024-06-13 23:00,1\n2024-06-13 24:00,2\n2024-06-14 01:00,3"))
    assert late["time"][1] == "2024-06-14T00:00:00+00:00"


def test_a_row_for_each_day(read):
    heading = "Meter,Date," + ",".join(f"{n // 2}:{n % 2 * 30:02}" for n in range(1, 49))
    days = [f"A,{13 + day}/06/2024," + ",".join(str(48 * day + n) for n in range(48)) for day in range(2)]
    result = good(read("\n".join([heading, *days]), column="value"))
    assert (result["time"][0], result["values"]) == ("2024-06-13T00:00:00+00:00", list(range(96)))


def test_a_long_table_is_read_by_name_and_never_as_one_series(read):
    text = table("entity_id,state,unit,last_changed", "a,{v},W,2024-06-13 {h}:00\nb,7,kWh,2024-06-13 {h}:01")
    result = good(read(text, column="a"))
    assert (result["values"], result["unit"]) == (VALUES, "W")
    assert "several series" in read(text, column="state").err


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("start", ["2024-03-30T22:00Z", "2024-10-26T22:00Z"])
def test_both_clock_changes(read, start, stamps, newest_first):
    zone, step = ZoneInfo("Europe/Oslo"), timedelta(minutes=15)
    moments = [datetime.fromisoformat(start) + n * step for n in range(24)]
    rows = [f"{(at + step * (stamps == 'end')).astimezone(zone):%Y-%m-%d %H:%M},{n}" for n, at in enumerate(moments)]
    text = "\n".join(["time,load", *(rows[::-1] if newest_first else rows)])
    result = good(read(text, "--timezone", "Europe/Oslo", "--stamps", stamps))
    assert result["time"] == [at.astimezone(zone).isoformat() for at in moments]
    assert result["values"] == list(range(24))


@pytest.mark.parametrize(("day", "periods"), [("2024-03-31", 46), ("2024-10-27", 50), ("2024-06-13", 48)])
def test_settlement_periods_run_on_through_a_clock_change(read, day, periods):
    text = "Settlement Date,Settlement Period,load\n" + "".join(f"{day},{n + 1},{n}\n" for n in range(periods))
    result = good(read(text, "--timezone", "Europe/London"))
    assert (result["values"], result["time"][-1][:16]) == (list(range(periods)), f"{day}T23:30")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("2024-03-31 01:00,1\n2024-03-31 02:00,2\n2024-03-31 03:00,3", ["--timezone", "Europe/Oslo"], "does not exist"),
        ("2024-10-27 02:00,1\n2024-10-27 02:00,2", [], "comes twice, on lines 2 and 3"),
        ("2024-06-13 12:00,1\n2024-06-13 13:00,1,5", [], "csv:3: the row has 3 cells"),
        ("2024-06-13 12:00,1\n2024-06-13 13:00,1O", [], "'1O' is not a number"),
        ("2024-06-13 12:00,1\n2024-06-13 13:00,inf", [], "'inf' is not a number"),
        ("2024-06-13 12:00,1 W\n2024-06-13 13:00,1 kWh", [], "csv:3: column 'load': the column mixes"),
        ("2024-06-13 12:00,$1\n2024-06-13 13:00,€1", [], "csv:3: column 'load': the column mixes"),
        ("2024-06-13 12:00,1\n2024-06-13 13:70,1", [], "csv:3: '2024-06-13 13:70' is not a time"),
        ("2024-06-13 12:70,1\n2024-06-13 13:00,1", [], "csv:2: '2024-06-13 12:70' is not a time"),
        ("2024-06-13 12:00,1\n,5\n2024-06-13 14:00,1", [], "csv:3: the row has no time"),
        ("2024-02-30 12:00,1", [], "is not a date"),
        ('2024-06-13 12:00,"1\n2024-06-13 13:00,1\n', [], "never closed"),
        ("2024-06-13 12:00,\n2024-06-13 13:00,-", [], "holds no number"),
        ("2024-06-13 12:00,1\n2024-06-13 13:00,1\n2024-06-14 13:00,1", [], "from 2024-06-13T14:00:00+00:00"),
        ("2024-06-13 12:00,1", ["--timezone", "Mars"], "--timezone: 'Mars' is not a time zone"),
        ("Nov 3 2024 1:00 CDT,1\nNov 3 2024 1:00 CST,1", [], "csv:3: 'Nov 3 2024 1:00 CST' is not a time"),
        ("", [], "found no table"),
    ],
)
def test_refusals_name_the_place(read, text, options, message):
    finished = read("time,load\n" + text, *options)
    assert finished.status == 2
    assert message in finished.err


@pytest.mark.parametrize("blank", ["", "-", "NaN", "#N/A", "unavailable", "-9999"])
def test_a_blank_is_a_gap_and_not_a_zero(read, blank):
    finished = read(table("time,load", "2024-06-13 {h}:00,{v}", [2, blank, 4]))
    assert (good(finished)["values"], finished.json["filled"]) == ([2, 3, 4], [HOURS[1]])
    assert "filled 1" in finished.err


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    return (tmp_path / "book.xlsx").read_bytes()


def test_a_workbook_with_a_cover_and_a_sheet_for_each_part(read, tmp_path):
    day = datetime.fromisoformat("2024-06-13")
    content = workbook(
        tmp_path,
        cover=[["Report"], ["Made", day]],
        first=[["Title"], [], ["Date", "Time", "Load (kW)"], [day, time(12), 1.234], [None, time(13), "2,5"]],
        second=[[None, "When", "Load (kW)"], [None, day + timedelta(hours=14, milliseconds=-3), 3]],
    )
    result = good(read(content))
    assert (result["time"], result["values"], result["unit"]) == (HOURS, [1.234, 2.5, 3], "kW")
    assert good(read(content, "--sheet", "second"))["values"] == [3]


def test_limits(read, tmp_path, monkeypatch):
    assert "5,000 columns" in read("time" + ",a" * 6000).err
    monkeypatch.setattr(cells, "MAX_ROWS", 2)
    assert "more than 2 rows" in read(table("time,load", "2024-06-13 {h}:00,{v}")).err
    monkeypatch.setattr(cells, "MAX_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 20_000)
    assert "once unpacked" in read((tmp_path / "big.xlsx").read_bytes()).err
    assert "larger than the limit" in read("a" * 20_000).err


def test_a_heading_of_any_length_is_cut_short(read):
    assert good(read(table("time," + "_ " * 30_000, "2024-06-13 {h}:00,{v}"), column="#2"))["values"] == VALUES


def test_tables_for_people(cli, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(table("time,[bold]load (kW)", "2024-06-13 {h}:00,{v}"))
    assert "[bold]load (kW)" in cli("series", path).out
    assert "1,234.5000" in cli("series", path, "--column", "#2").out


@pytest.mark.parametrize(
    ("heading", "row", "column", "unit"),
    [
        ("Date and time,Energy | Symo\n[dd.MM.yyyy HH:mm],[Wh]", "13.06.2024 {h}:00,{v}", "Energy | Symo", "Wh"),
        ("Time,System Production (W)", '06/13/2024 {h}:00,"""{v}"""', "System Production", "W"),
        ("Prices in EUR/MWh;;\n;Hours;SYS", "13-06-2024;{h}\xa0-\xa0{next};{v}", "SYS", "EUR/MWh"),
        ("REGION,SETTLEMENTDATE,RRP,PERIODTYPE", "NSW1,2024/06/13 {next}:00:00,{v},TRADE", "RRP", None),
        ("Use (kWh), Start, End", "{v}, 2024-06-13T{h}:00:00Z, 2024-06-13T{next}:00:00Z", "Use", "kWh"),
        ('Datum (UTC),Auktion\n,"Preis (EUR/MWh)"', "2024-06-13T{h}:00+00:00,{v}", "Auktion", "EUR/MWh"),
        ("lat,lon\n52.5,13.4\n\ntime,temperature_2m (°C)", "2024-06-13T{h}:00,{v}", "temperature_2m", "°C"),
        ("Id;Début;Fin\n123;13/06/2024;14/06/2024\nHorodate;Valeur", "2024-06-13T{h}:00:00Z;{v}", "Valeur", None),
        ("Name,A B\nAccount,123\n\nDATE,START TIME,USAGE,UNITS,COST", "6/13/24,{h}:00,{v},kWh,$0.10", "usage", "kWh"),
        ("Start date;End date;DE [€/MWh]", "Jun 13, 2024 {pm}:00 PM;Jun 13, 2024 {next}:00;{v}", "DE", "EUR/MWh"),
        (
            "Van datum;Van tijdstip;Tot datum;Tot tijdstip;Register;Volume;Eenheid",
            "13-06-2024;{h}:00:00;13-06-2024;{next}:00:00;Afname;{v};kWh",
            "Volume",
            "kWh",
        ),
        ("", "2024-06-13 {h}:00,{v}", "#2", None),
        ("time,spot_eur_per_mwh", "２０２４/6/13 {h}:00,{v}", "spot", "EUR/MWh"),  # noqa: RUF001
    ],
)
def test_layouts_of_portals_and_exchanges(read, heading, row, column, unit):
    result = good(read(table(heading, row), column=column))
    assert (result["time"], result["values"], result["unit"]) == (HOURS, VALUES, unit)


def test_a_table_without_a_year_is_a_typical_one(read):
    result = good(read(table("Latitude,40\nMonth,Day,Hour,load", "6,13,{h},{v}")))
    assert [time[4:] for time in result["time"]] == [time[4:] for time in HOURS]
    assert "typical" in str(result["notes"])


def test_a_row_for_each_day_with_numbered_hours(read):
    heading = "Delivery day," + ",".join(f"Hour {n}" for n in range(1, 25))
    result = good(read(f"{heading}\n13/06/2024," + ",".join(map(str, range(24))), column="value"))
    assert (result["time"][0], result["values"]) == ("2024-06-13T00:00:00+00:00", list(range(24)))


def test_prices_not_yet_published_are_left_out_and_not_invented(read):
    assert good(read(table("time,load [EUR/MWh]", "2024-06-13 {h}:00,{v}", [5, 6, "-"])))["values"] == [5, 6]


def test_numbered_hours_settle_the_order_of_two_days(read):
    rows = (f"11/0{day}/2024,{hour},1\n" for day in (5, 6) for hour in range(1, 25))
    assert good(read("Date,Hour Ending,load\n" + "".join(rows)))["time"][0].startswith("2024-11-05T00")


def test_gaps_that_outnumber_the_steps_are_still_gaps(read):
    result = good(read("time,load\n" + "".join(f"2024-06-13 {hour}:00,{hour}\n" for hour in (0, 2, 3, 5))))
    assert (result["values"], len(result["filled"])) == ([0, 1, 2, 3, 4, 5], 2)

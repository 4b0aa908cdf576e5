import asyncio
import csv
import io
import os
import sqlite3
import threading
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from controller.control.commands import Island
from controller.control.decision import Event as Happening
from controller.control.decision import Mode
from controller.history import recorder as recorder_module
from controller.history.cycles import latest_site, store_cycles, stored_batches
from controller.history.database import FILE_NAME, open_for_writing, reading
from controller.history.events import read_events
from controller.history.past import recorded_series
from controller.history.recorder import NOT_RECORDING, SET_ASIDE, Recorder
from controller.history.retention import note_days, prune
from controller.history.samples import (
    NAMED_QUANTITIES,
    SITE_QUANTITIES,
    Channel,
    channel_ids,
    channel_values,
    read_traces,
    store_samples,
)
from controller.planning.forecast.site import unmetered_name
from controller.site.history import History
from controller.site.problems import InputError, InputWarning
from sim_devices.events import Event
from tests.runtime.rig import rig_for

DAY_S = 86_400
EAGER = History(flush_s=0.01)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """A data directory in which a daemon met a load step, islanded on command and restarted; and its cycles."""
    folder, cycles = tmp_path_factory.mktemp("data"), []

    async def record():
        async with rig_for(folder) as rig:
            rig.daemon.listeners.append(cycles.append)
            await rig.run(70)
            rig.served.apply(Event("scale_load", value=0.8))
            reply = asyncio.create_task(rig.daemon.submit(Island(), "operator'); DROP TABLE events; --"))
            await rig.run_until(lambda decision: decision.mode is Mode.ISLANDED)
            assert (await reply).accepted
            await rig.stop()
            await rig.start()
            rig.daemon.listeners.append(cycles.append)
            await rig.run(30)

    asyncio.run(record())
    return folder, cycles


def wait_until(reached):
    deadline = time.monotonic() + 60
    while not reached():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def stored_cycles(folder):
    with reading(folder) as database:
        return database.execute("SELECT coalesce(sum(count), 0) FROM cycles").fetchone()[0]


def at(cycle, time_s):
    return replace(cycle, snapshot=replace(cycle.snapshot, time_s=time_s))


def with_events(cycle, *events):
    return replace(cycle, decision=replace(cycle.decision, events=events))


def test_a_replay_makes_the_same_decisions(cli, recording):
    folder, cycles = recording
    done = cli("replay", "--data-dir", folder, "--json")
    assert (done.status, done.json) == (0, {"cycles": len(cycles), "differing": 0, "differences": []})


def test_a_replay_notices_a_decision_that_the_step_would_not_make(cli, recording, tmp_path):
    cycles = recording[1][:5]
    cycles[3] = replace(cycles[3], decision=replace(cycles[3].decision, month_peak_kw=1234.0))
    with closing(open_for_writing(tmp_path)) as database, database:
        store_cycles(database, cycles)
    done = cli("replay", "--data-dir", tmp_path, "--json")
    assert (done.status, [each["what"] for each in done.json["differences"]]) == (1, ["month_peak_kw"])


@pytest.mark.parametrize("damage", ["body = x'00'", "memory = body", "site = 'gone'"])
def test_a_replay_counts_the_cycles_that_it_cannot_read_and_goes_on(cli, recording, tmp_path, damage):
    with closing(open_for_writing(tmp_path)) as database, database:
        store_cycles(database, recording[1][:2])
        database.execute(f"UPDATE cycles SET {damage}")
        store_cycles(database, recording[1][2:5])
    done = cli("replay", "--data-dir", tmp_path)
    assert (done.status, done.out) == (1, "All 3 decisions are the same.\n") and "2 cycles cannot be read" in done.err


def test_a_replay_does_not_keep_the_daemon_from_emptying_its_log(recording, tmp_path):
    with closing(open_for_writing(tmp_path)) as database:
        fill(database, recording[1][0], range(3))
        with reading(tmp_path) as reader:
            batches = stored_batches(reader, 0, 2**40)
            next(batches)
            assert database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0] == 0  # not busy


def test_a_replay_under_another_price_shows_what_would_have_differed(cli, recording):
    done = cli("replay", "--data-dir", recording[0], "--set", "grid.buy_price=0.01", "--json")
    engine = next(each for each in done.json["differences"] if each["what"] == "engine.power_ref_kw")
    assert done.status == 0
    assert engine["replayed"] < engine["recorded"]


def test_an_export_holds_the_measured_load_and_a_backtest_reads_it(cli, recording, tmp_path):
    folder, cycles = recording
    rows = list(csv.DictReader(io.StringIO(cli("export", "--data-dir", folder, "--step-s", 60).out)))
    first_minute = [cycle.decision.load_kw["building"] for cycle in cycles[:60]]
    assert float(rows[0]["building"]) == pytest.approx(np.mean(first_minute), abs=1e-5)
    assert cli("export", "--data-dir", folder, "--output", tmp_path / "past.csv").status == 0
    assert cli("export", "--data-dir", folder, "--output", folder / FILE_NAME).status == 2
    done = cli("backtest", "starter", "--series", tmp_path / "past.csv", "--strategy", "load_following", "--json")
    assert done.json["strategies"]["load_following"]["cost"] > 0


def test_an_export_says_when_it_cannot_give_the_whole_period(cli, recording, tmp_path):
    with closing(open_for_writing(tmp_path)) as database:
        fill(database, recording[1][0], [0, 20_000, 20_001, 20_002])  # the first with the clock at 1970
        prune(database, History(), 20_002 * DAY_S)
    whole = cli("export", "--data-dir", tmp_path)
    assert whole.status == 2 and "1970-01-01" in whole.err and "--from" in whole.err
    with pytest.warns(InputWarning, match="rows of 30 s are kept only from 2024-10-05"):
        assert cli("export", "--data-dir", tmp_path, "--from", "2000-01-01", "--step-s", 30).status == 0


def test_a_directory_that_may_not_be_written_is_read_without_a_log(cli, recording, tmp_path, monkeypatch):
    with closing(open_for_writing(tmp_path)) as database:
        fill(database, recording[1][0], [1])
    monkeypatch.setattr("os.access", lambda _, mode: mode != os.W_OK)  # since root may write anywhere
    assert cli("export", "--data-dir", tmp_path).status == 0
    assert [path.name for path in tmp_path.iterdir()] == [FILE_NAME]


def test_every_recorded_quantity_can_be_asked_for(recording):
    with reading(recording[0]) as database:
        assert all(each in (NAMED_QUANTITIES if name else SITE_QUANTITIES) for each, name in channel_ids(database))


def test_commands_are_recorded_with_who_gave_them(recording):
    with reading(recording[0]) as database:
        events = read_events(database, 0, 2**40)
    assert "operator'); DROP TABLE events; --" in [event.who for event in events if event.kind == "command"]


def test_every_roll_up_gives_the_mean_and_range_of_its_cycles(recording):
    folder, cycles = recording
    engine = Channel("power_kw", "engine")
    measured = [cycle.decision.assets["engine"].measured_kw for cycle in cycles]
    with reading(folder) as database:
        for step_s in (5, 30, 60, 900):
            trace = read_traces(database, [engine], 0, 2**40, step_s)[engine]
            first = measured[:step_s]
            assert (trace.mean[0], trace.low[0], trace.high[0]) == pytest.approx(
                (np.mean(first), min(first), max(first))
            )


def test_curtailed_output_is_not_offered_to_forecasts_as_availability(recording, tmp_path):
    cycle = recording[1][20]
    view = cycle.decision.assets["roof"]
    references = tuple(
        each._replace(value=view.measured_kw) if each.asset == "roof" else each for each in cycle.decision.references
    )
    curtailed = replace(cycle, decision=replace(cycle.decision, references=references))
    with closing(open_for_writing(tmp_path)) as database:
        store_samples(database, [at(cycle, 900), at(curtailed, 1800)])
        series = recorded_series(database, cycle.site, 0, 2**40)
    assert np.isnan(series.available_kw["roof"]).tolist() == [False, True]


async def test_an_estimate_that_is_only_held_is_not_recorded(tmp_path):
    def recorded():
        return {(quantity, name) for quantity, name, _ in channel_values(rig.daemon.latest)}

    estimates = {("available_kw", "roof"), ("load_kw", "building"), ("unmetered_kw", "site")}
    async with rig_for(tmp_path) as rig:
        await rig.run(3)
        assert estimates < recorded()
        for name in ("roof", "pcc"):
            rig.served.cut(name)
        await rig.run_until(lambda decision: decision.assets["roof"].measured_kw is decision.cost_per_h is None)
        assert "roof" in rig.daemon.latest.decision.available_kw and not estimates & recorded()


def test_forecasts_learn_the_load_that_has_no_name(recording, tmp_path):
    cycle = recording[1][20]
    estimates = replace(cycle.memory.estimates, other_kw={cycle.site.root: 12.5})
    with closing(open_for_writing(tmp_path)) as database:
        store_samples(database, [replace(cycle, memory=replace(cycle.memory, estimates=estimates))])
        series = recorded_series(database, cycle.site, 0, 2**40)
    assert series.load_kw[unmetered_name(cycle.site.root)].tolist() == [12.5]


def test_a_newer_format_is_refused_untouched(cli, tmp_path):
    with closing(open_for_writing(tmp_path)) as database:
        database.execute("PRAGMA user_version = 99")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="format 99"):
        Recorder(tmp_path, EAGER).open()
    assert cli("export", "--data-dir", tmp_path).status == 2
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("keep_bytes", [0, 4096], ids=["not a database", "damaged pages"])
def test_a_corrupt_database_is_set_aside_and_recording_goes_on(recording, tmp_path, keep_bytes):
    whole = (recording[0] / FILE_NAME).read_bytes()
    damaged = whole[:keep_bytes] + b"\xa5" * (len(whole) - keep_bytes)
    (tmp_path / FILE_NAME).write_bytes(damaged)
    recorder = Recorder(tmp_path, EAGER)
    assert recorder.open() == {}
    recorder.record(recording[1][0], dict)
    recorder.close()
    assert list(recorder.alarms) == [SET_ASIDE]
    assert (tmp_path / f"{FILE_NAME}.corrupt-1").read_bytes() == damaged
    assert stored_cycles(tmp_path) == 1


@pytest.mark.parametrize("fault", ["max_page_count = 1", "query_only = 1"], ids=["full", "read-only"])
def test_a_disk_that_takes_no_writes_is_alarmed_until_it_does(recording, tmp_path, monkeypatch, fault):
    def open_faulty(folder):
        database = open_for_writing(folder)
        database.execute(f"PRAGMA {fault}")
        return database

    recorder, command = Recorder(tmp_path, EAGER), Happening(0, "command", "island", "accepted", "operator")
    recorder._prune_due = False  # or pruning would race with the mending of the disk
    with monkeypatch.context() as patch:
        patch.setattr(recorder_module, "open_for_writing", open_faulty)
        recorder.open()
        recorder.record(with_events(recording[1][0], command), lambda: {"memory": "x" * 50_000})
        wait_until(lambda: NOT_RECORDING in recorder.alarms)
    recorder.record(with_events(recording[1][1]), dict)
    wait_until(lambda: not recorder.alarms)
    recorder.record(with_events(recording[1][2]), dict)
    recorder.close()
    assert (recorder.alarms, stored_cycles(tmp_path)) == ({}, 2)
    with reading(tmp_path) as database:
        assert read_events(database, 0, 1) == [command]


def test_a_disk_too_slow_for_the_cycles_loses_no_event(recording, tmp_path):
    cycle, recorder, stuck, freed = recording[1][0], Recorder(tmp_path, EAGER), threading.Event(), threading.Event()
    recorder.open()
    recorder.record(with_events(cycle), lambda: stuck.set() or (freed.wait(60) and {}))
    assert stuck.wait(60)
    recorder.record(with_events(cycle, Happening(0, "unit", "a", "b")), dict)
    while NOT_RECORDING not in recorder.alarms:
        recorder.record(with_events(cycle), dict)
    freed.set()
    recorder.close()
    with reading(tmp_path) as database:
        assert (stored_cycles(tmp_path), len(read_events(database, 0, 1))) == (2, 1)


def test_an_event_is_written_without_waiting_for_the_batch(recording, tmp_path):
    cycle = recording[1][0]
    recorder = Recorder(tmp_path, History(flush_s=600))
    recorder.open()
    recorder.record(with_events(cycle, Happening(0, "unit", "a", "b")), dict)
    wait_until(lambda: stored_cycles(tmp_path) == 1)
    recorder.close()


def fill(database, cycle, days):
    for day in days:
        with database:
            store_cycles(database, [at(cycle, day * DAY_S)])
            store_samples(database, [at(cycle, day * DAY_S)])
            note_days(database, [day * DAY_S])


def days_kept(database, query):
    return sorted({int(time_s // DAY_S) for (time_s,) in database.execute(query)})


def test_retention_counts_recorded_days_so_a_wrong_clock_ages_nothing_away(recording, tmp_path):
    with closing(open_for_writing(tmp_path)) as database:
        fill(database, recording[1][0], [*range(1, 9), 40_000])
        prune(database, History(cycle_days=2, minute_days=4), 40_000 * DAY_S)
        assert days_kept(database, "SELECT start_s FROM cycles") == [7, 8, 40_000]
        assert days_kept(database, "SELECT time_s FROM samples WHERE step_s = 60") == [5, 6, 7, 8, 40_000]
        assert len(days_kept(database, "SELECT time_s FROM samples WHERE step_s = 900")) == 9


def test_days_that_a_wrong_clock_left_in_the_future_push_out_no_real_ones(recording, tmp_path):
    with closing(open_for_writing(tmp_path)) as database:
        fill(database, recording[1][0], [40_000, 40_001, 40_002, 1, 2, 3, 4])
        prune(database, History(cycle_days=2), 4 * DAY_S)
        assert days_kept(database, "SELECT start_s FROM cycles")[:3] == [2, 3, 4]
        assert days_kept(database, "SELECT time_s FROM samples WHERE step_s = 5")[:2] == [3, 4]


def test_a_database_full_of_summaries_keeps_its_site(recording, tmp_path):
    with closing(open_for_writing(tmp_path)) as database:
        fill(database, recording[1][0], range(3))
        with database:
            database.executemany("INSERT INTO samples VALUES (900, ?, 0, 1, 0.1, 0.1, 0.1)", zip(range(40_000)))
        prune(database, History(max_mb=1), 3 * DAY_S)
        assert days_kept(database, "SELECT start_s FROM cycles") == [2]
        assert latest_site(database).name == "starter"


def test_the_size_cap_gives_up_the_oldest_detail_first_and_shrinks_the_file(recording, tmp_path):
    with closing(open_for_writing(tmp_path)) as database:
        database.execute("PRAGMA synchronous = OFF")
        fill(database, recording[1][0], range(300))
        prune(database, History(cycle_days=999, minute_days=999, max_mb=1), 300 * DAY_S)
        assert 0 < days_kept(database, "SELECT start_s FROM cycles")[0] < 299
        assert len(days_kept(database, "SELECT time_s FROM samples WHERE step_s = 900")) == 300
    assert (tmp_path / FILE_NAME).stat().st_size <= 1e6


def test_another_program_s_database_is_never_written_to(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as theirs:
        theirs.execute("CREATE TABLE notes (text)")
    recorder = Recorder(tmp_path, EAGER)
    recorder.open()
    recorder.close()
    with closing(sqlite3.connect(tmp_path / f"{FILE_NAME}.corrupt-1")) as theirs:
        assert theirs.execute("SELECT name FROM sqlite_schema").fetchall() == [("notes",)]

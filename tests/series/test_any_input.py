"""Any bytes give a result or a clear error, and what we write we read back."""

import csv
import os
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.series.preview import as_result, read_column
from controller.series.reader import Files
from controller.series.site import read_site_series
from controller.series.writer import write_csv
from controller.site.load import site_from
from controller.site.problems import InputError
from controller.site.series import SeriesFormat

ROUNDS = int(os.environ.get("MGCC_FUZZ_ROUNDS", "100"))
SEEDS = [
    "time,load (kWh)\n" + "".join(f"2024-03-31T0{n}:00+01:00,{900 + n}.5\n" for n in range(5)),
    "Title\nDatum;von;bis;load\n;;;W\n" + "".join(f"27.10.24;0{n}:00;0{n + 1}:00;1.00{n},5\n" for n in (1, 2, 2, 3)),
    "date,hour,load\n" + "".join(f"10/27/2024,{n},{n}\n" for n in range(1, 5)) + "Total,,10\n",
    "entity_id,state,unit,timestamp\n" + "".join(f"load,{n},kW,{1718280000 + n * n * 97}\n" for n in range(5)),
    "Year,Month,Day,Hour,Minute,load\n2018,1,31,23,0,1\n2007,2,1,0,0,2\n2007,2,1,1,0,\n",
    'period end\tload\n"6/13/2024 1:00 PM"\t1 kW\n"6/13/2024 2:00 PM"\t2 kW\n',
    "date," + ",".join(f"{n}:00" for n in range(24)) + "\n2024-06-13" + ",1" * 24,
]
PIECES = [*",;\t\n\"' -:./0129eTZ#(\0²٣", "", "\n\n", "24:00", "1e999", "NaN", "9999", "2199", "PM", "+24:00", "sep="]


def mutated(text, chance):
    for _ in range(chance.randint(1, 4)):
        place, lines = chance.randrange(len(text) + 1), text.split("\n")
        if chance.random() < 0.2:
            text = "\n".join([lines[0], *chance.choices(lines, k=chance.randint(1, 5))])
        else:
            text = text[:place] + chance.choice(PIECES) + text[place + chance.choice([0, 0, 1, 1, 2, 9]) :]
    return text


def try_reading(path):
    site = site_from(
        {"format": 1, "name": "a", "timezone": "Europe/Oslo", "grid": {"import_max_kw": 99}, "loads": {"load": {}}}
    )
    read = 0
    try:
        files = Files([path])
        result = as_result(*read_column(files, (files.names or ["load"])[-1], SeriesFormat()))
        assert np.isfinite(result["values"]).all()
        read += 1
        series = read_site_series(site, path)
    except InputError as error:
        assert error.problems[0].file
        return read
    assert np.isfinite(series.load_kw["load"]).all()
    assert (series.duration_s > 0).all()
    return read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_a_damaged_file_is_read_or_refused(tmp_path, seed):
    chance, path, read = random.Random(seed), tmp_path / "a.csv", 0
    for _ in range(ROUNDS):
        path.write_text(mutated(SEEDS[seed], chance), "utf-8")
        read += try_reading(path)
    assert 0 < read < ROUNDS


@given(st.sampled_from([b"", b"PK\x03\x04", b"\xff\xfe", b"time,load\n2024-06-13,"]), st.binary())
def test_any_bytes_are_read_or_refused(tmp_path, start, rest):
    (tmp_path / "a").write_bytes(start + rest)
    try_reading(tmp_path / "a")


@given(
    st.sampled_from(["grid_kw", "=cmd()", "-x", "'=x", "@a, b", 'say "a"; b', "Größe", "1.5", "kW"]),
    st.lists(st.floats(-200, 1e12) | st.just(1.234), min_size=1, max_size=9),
)
def test_what_is_written_is_safe_and_reads_back_unchanged(tmp_path, name, values):
    path = tmp_path / "out.csv"
    rows = ([f"2024-06-13T0{n}:00:00+02:00", "+1 up", np.float64(value)] for n, value in enumerate(values))
    write_csv(path, ["time", "reason", name], rows)
    with path.open(encoding="utf-8-sig") as file:
        heading, first, *_ = csv.reader(file)
    assert not any(text.startswith(tuple("=+-@")) for text in [*heading, first[1]])
    assert Files([path]).read({name: ""})[name].values.tolist() == values

import codecs
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.site.bundled import bundled_sites
from controller.site.load import load_site, site_from
from controller.site.problems import MAX_PROBLEMS, InputError, InputWarning

SITE = """\
format: 1
name: Tromsø  # 5 €/kWh
areas:
  north:
  south: {parent: north, tie_max_kw: 50}
grid: {import_max_kw: 500, export_max_kw: 200, buy_price: {column: spot, published_at: 13:00}}
generators:
  turbine:
    area: south
    control: ffc
    min_kw: 30
    max_kw: 300
    cost: {linear: 0.11, quadratic: 1e-4}
loads:
  no: {area: north}
"""


@pytest.fixture
def load(tmp_path):
    def load(content, *overrides):
        path = tmp_path / "site.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_site(path, overrides)

    return load


@pytest.fixture
def problems(load):
    def problems(content, *overrides):
        with pytest.raises(InputError) as raised:
            load(content, *overrides)
        return raised.value.problems

    return problems


@pytest.mark.parametrize("name", bundled_sites())
def test_every_bundled_site_loads_by_name(name):
    assert load_site(name).name == name


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + SITE.encode(),
        SITE.encode("utf-16"),
        SITE.encode("utf-16-be"),
        SITE.encode("utf-32"),
        SITE.encode("cp1252"),
        SITE.replace("\n", "\r\n").encode("cp1252"),
        SITE.replace("\n", "\r").encode(),
        SITE.replace("  ", "\xa0\xa0").replace("\n", "\t\n").encode(),
    ],
    ids=["bom", "utf-16", "utf-16 without a mark", "utf-32", "code page", "crlf", "cr", "pasted from a page"],
)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_how_a_file_was_saved_changes_nothing(load, saved):
    assert load(saved).model_dump() == load(SITE).model_dump()


def test_a_code_page_is_noted_only_where_it_could_change_a_name(load, recwarn):
    load(SITE.replace("Tromsø", "plain").encode("cp1252"))
    assert not recwarn
    with pytest.warns(InputWarning, match="Windows-1252, which gives 'Tromsø'"):
        assert load(SITE.encode() + b"# caf\xe9").name == "Tromsø"


def test_it_is_yaml_1_2_and_json_is_accepted(load):
    site = load(SITE)
    assert (list(site.loads), site.generators["turbine"].cost.quadratic) == (["no"], 1e-4)
    assert load(json.dumps({"format": 1, "name": "sun 🌞", "loads": {"a": {}}}, indent="\t")).name == "sun 🌞"


def test_every_kind_of_mistake_is_reported_at_once_with_line_and_fix(problems):
    found = problems("""\
format: 1
name: broken
areas:
  root: {}
  a: {parent: b}
  b: {parent: a}
generators:
  one:
    control: ffc
    min_kw: 400
    max_kw: 300
    droop_kw_per_hs: 5
    cost: {linear: 1}
  two:
    control: ffc
    max_kw: 10
    cost: {linear: 1}
    device: {url: "modbus://127.0.0.1:5020/1", points: {power_kw: {holding: 0, type: float32}}}
loads:
  one: {area: rot}
  twice: {}
  twice: {}
""")
    expected = [
        (5, "loop: a -> b -> a"),
        (8, "min_kw (400) is above max_kw (300)"),
        (12, "did you mean 'droop_kw_per_hz'?"),
        (15, "two FFC units"),
        (18, "no writable point"),
        (20, "duplicate name"),
        (20, "did you mean 'root'?"),
        (22, "duplicate of the 'twice' on line 21"),
    ]
    assert len(found) == len(expected)
    for problem, (line, words) in zip(found, expected, strict=True):
        assert f"site.yaml:{line}:" in str(problem)
        assert words in str(problem)
        assert problem.fix


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("max_kw: 300", "max: 300", 12, "did you mean 'max_kw'?"),
        ("max_kw: 300", "max_kw: 300 kW", 12, "no unit"),
        ("max_kw: 300", "max_kw: true", 12, "not a number"),
        ("max_kw: 300", "max_kw: .nan", 12, "nan"),
        ("max_kw: 300", "max_kw: -3", 12, "above 0"),
        ("    max_kw: 300\n", "", 8, "'max_kw' is missing"),
        ("linear: 0.11", "linear: 0,11", 13, "decimal point"),
        ("control: ffc", "control: FFC!", 10, "upc, ffc"),
        ("    min_kw", "\tmin_kw", 11, "replace the tab"),
        ("tie_max_kw: 50}", "tie_max_kw: 50", 6, "begins on line 5"),
        ("parent: north, ", "", 5, "already the root"),
        ("format: 1", "format: 2", 1, "upgrade mgcc"),
        ("format: 1", "format: 1\ntimezone: Europe/Olso", 2, "did you mean 'Europe/Oslo'?"),
        ("loads:", "---\nloads:", 15, "second document"),
    ],
)
def test_one_mistake_is_one_problem(problems, old, new, line, words):
    (problem,) = problems(SITE.replace(old, new))
    assert problem.line == line
    assert words in str(problem)


def test_overrides_reach_any_key_and_only_that_key(load):
    text = SITE + "  a.b: &load {peak_kw: 5}\n  c: *load\n  d: {<<: *load, area: south}\n"
    site = load(text, "loads.a.b.peak_kw=7", "reserve.islanding=fixed_droop", "grid=null", "loads.e={peak_kw: 1}")
    assert [load.peak_kw for load in site.loads.values()] == [None, 7, 5, 5, 1]
    assert (site.reserve.islanding, site.grid) == ("fixed_droop", None)


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("reserve", "is not KEY=VALUE"),
        ("reserve.load_percnt=5", "did you mean 'load_percent'?"),
        ("generators.turbin.max_kw=5", "did you mean 'turbine'?"),
        ("name.first=5", "below a plain value"),
        ("grid.import_max_kw=[", "not valid YAML"),
        ("grid.import_max_kw=lots", "expected a number"),
    ],
)
def test_a_bad_override_is_blamed_on_the_option(problems, override, words):
    (problem,) = problems(SITE, override)
    assert problem.file == "--set"
    assert words in str(problem)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12)), "aliases"),
        ("a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 99)), "nested deeper"),
        ("a: " + "[" * 5000, "nested deeper"),
        ("a: &a [*a]", "names nothing"),
        ("#" * 5 * 2**20, "larger than the limit"),
        (bytes(range(256)), "not a text file"),
        ("", "is empty"),
    ],
    ids=["alias bomb", "alias ladder", "brackets", "self-reference", "size", "binary", "empty"],
)
def test_input_past_a_limit_is_refused(problems, content, words):
    assert words in str(problems(content)[0])


def test_devices_on_one_serial_bus_must_agree_on_its_settings():
    def meter(url):
        return {"device": {"url": url, "points": {"power_kw": {"input": 0}}}}

    loads = {
        "a": meter("modbus+serial:///dev/ttyS0/1?baud=9600"),
        "b": meter("modbus+serial:///dev/ttyS0/2?baud=19200"),
    }
    with pytest.raises(InputError, match=r"loads\.b\.device\.url.*share a bus"):
        site_from({"loads": loads})


def test_too_many_assets_are_refused():
    with pytest.raises(InputError, match="the limit is 10,000"):
        site_from({"loads": {f"l{n}": {} for n in range(10_001)}})


KEYS = st.sampled_from(
    [
        "areas",
        "north",
        "parent",
        "generators",
        "turbine",
        "cost",
        "curve",
        "device",
        "points",
        "url",
        "grid",
        "buy_price",
        "0",
        "x",
    ]
)
VALUES = st.text("{}[],:&*!|>'\"#-?%@\\ \n01.eaxu", max_size=12) | st.text(max_size=6)


@given(st.lists(st.tuples(st.lists(KEYS, max_size=5).map(".".join), VALUES).map("=".join) | st.text(), max_size=3))
def test_any_override_gives_a_site_or_a_clear_error(overrides):
    data = {"areas": {"north": {}}, "generators": {"turbine": {"max_kw": 1, "cost": {"curve": [[0, 0], [1, 1]]}}}}
    try:
        assert site_from(data, overrides).root
    except InputError as error:
        assert all(problem.message for problem in error.problems)


STORE = "batteries.b={capacity_kwh: 9, charge_max_kw: 9, discharge_max_kw: 9}"


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("batteries.b.charge_efficiency_percent=0.95", "write percent: 95"),
        ("batteries.b.soc_max_percent=0.9", "write percent: 90"),
        ("batteries.b.area=[north]", "expected text"),
        ("batteries.b.device=modbus://127.0.0.1/1", "{url: ..."),
        ("generators.turbine.control=FFC", "did you mean 'ffc'"),
        ("generators.turbine.forbidden_kw=[[0, 400]]", "covers every output"),
        ("generators.turbine.forbidden_kw=[40]", "its own brackets"),
        ("generators.turbine.forbidden_kw=[[40, 50, 60]]", "no more than 2"),
    ],
)
def test_one_slip_gives_one_problem_with_its_fix(problems, override, words):
    (problem,) = problems(SITE, STORE, override)
    assert words in str(problem)


def test_an_empty_device_is_no_device(load):
    assert load(SITE + "  pump:\n    device:\n").loads["pump"].device == ()


def test_a_file_full_of_mistakes_gives_a_bounded_report(problems):
    found = problems(SITE + "".join(f"  l{index}: {{area: east, peak: 1}}\n" for index in range(500)))
    assert len(found) == MAX_PROBLEMS + 1 and "more problems" in found[-1].message

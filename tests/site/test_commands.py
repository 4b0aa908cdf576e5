import json

from controller.site.bundled import SCHEMA_FILE
from controller.site.reference import KEYS_PAGE, json_schema, keys_page


def test_init_writes_a_site_that_run_would_accept_in_shadow_mode(cli, tmp_path):
    assert cli("init", tmp_path / "site.yaml").status == 0
    checked = cli("check", tmp_path / "site.yaml", "--json").json
    assert (checked["write"], checked["run_problems"]) == (False, [])
    assert "generators" in json.loads((tmp_path / SCHEMA_FILE.name).read_text())["properties"]


def test_init_never_overwrites(cli, tmp_path):
    (tmp_path / "site.yaml").write_text("mine")
    assert cli("init", tmp_path).status == 2
    assert (tmp_path / "site.yaml").read_text() == "mine"


def test_check_says_what_a_site_without_devices_lacks_for_running(cli):
    done = cli("check", "ten-unit", "--set", "control.write=true")
    assert done.status == 0
    assert "neither see nor control: G9" in done.out
    assert "ten-unit.yaml:" in done.out.partition("Before `mgcc run`")[2]


def test_a_misspelt_site_or_command_gets_a_suggestion(cli):
    for arguments, meant in ((("check", "ten-units"), "ten-unit"), (("dispach",), "dispatch")):
        done = cli(*arguments)
        assert (done.status, done.out) == (2, "")
        assert f"did you mean '{meant}'?" in done.err


def test_the_shipped_schema_and_the_page_of_keys_are_up_to_date():
    fix = "run python -m controller.site.reference"
    assert SCHEMA_FILE.read_text(encoding="utf-8") == json_schema(), fix
    assert KEYS_PAGE.read_text(encoding="utf-8") == keys_page(), fix


def test_every_key_is_described():
    assert [row for row in keys_page().splitlines() if row.endswith("|  |")] == []


def test_a_key_s_own_upper_limit_holds(cli):
    assert "at most 600" in cli("check", "starter", "--set", "history.flush_s=9999").err
    assert "beyond the limit" in cli("check", "starter", "--set", "grid.import_max_kw=1e13").err

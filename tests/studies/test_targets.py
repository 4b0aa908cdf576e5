import pytest

from controller.site.bundled import bundled_dir

COMMANDS = [
    ["plan", "huang", "--csv"],
    ["backtest", "huang", "--trace"],
    ["sweep", "plan", "huang", "--vary", "reserve.load_percent=0,5", "--csv"],
    ["partition", "huang", "--anchor", "any", "--report"],
]


@pytest.mark.parametrize("words", COMMANDS, ids=lambda words: words[0])
@pytest.mark.parametrize(("target", "said"), [("day.csv", "already reads"), ("no/out.csv", "cannot be written")])
def test_a_bad_target_is_refused_before_the_work(cli, tmp_path, words, target, said):
    day, text = tmp_path / "day.csv", (bundled_dir("sites") / "huang-day.csv").read_text()
    day.write_text(text)
    finished = cli(*words, tmp_path / target, "--series", day)
    assert (finished.status, finished.out, day.read_text()) == (2, "", text)
    assert said in finished.err

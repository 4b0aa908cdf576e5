import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from controller.planning.forecast import feeds
from controller.planning.forecast.feeds import read_feeds
from controller.site.problems import InputError
from tests.forecast.made_up import DAY, HOUR, SPOT, at, farm

NOON = at("2024-06-01T12:00+00:00")


def table(column, value, day="2024-06-01"):
    return f"time,{column}\n" + "".join(f"{day}T{hour:02}:00Z,{value + hour / 100}\n" for hour in range(24))


def site_with(*listed):
    grid = {"import_max_kw": 300, "buy_price": SPOT | {"add": 0.05}}
    return farm(grid=grid, weather={"temperature_c": {"column": "air"}}, planning={"feeds": listed})


@pytest.fixture
def server():
    over = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.requests += 1
            body, kind = table("spot", 0.2).encode(), self.path[1:].partition("?")[0]
            self.send_response(503 if kind == "down" or served.down else 200)
            self.send_header("Content-Length", str(len(body) + 9 * (kind == "cut")))
            self.end_headers()
            with suppress(OSError):
                while kind == "drip" and not over.wait(0.02):
                    self.wfile.write(b" ")
                self.wfile.write(b"<html>log in</html>".ljust(len(body)) if kind == "page" else body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as served:
        served.requests, served.down, served.url = 0, False, f"http://127.0.0.1:{served.server_port}"
        threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
        yield served
        over.set()
        served.shutdown()


def test_a_file_and_an_address_each_give_their_columns(server, tmp_path):
    (tmp_path / "air.csv").write_text(table("air", 10))
    site = site_with({"file": str(tmp_path / "air.csv")}, {"url": server.url})
    published = read_feeds(site, tmp_path / "feeds.json", NOON)
    assert published.notes == ()
    assert published.value_at("temperature_c", NOON) == pytest.approx(10.12)
    assert published.value_at("buy_price", NOON + 60) == pytest.approx(0.37)
    assert published.value_at("buy_price", NOON + DAY) is None


def test_earlier_readings_are_kept_as_history_and_newer_ones_win(tmp_path):
    site = site_with({"file": str(tmp_path / "air.csv")})
    for value, day in ((10, "2024-05-31"), (20, "2024-06-01"), (30, "2024-06-01")):
        (tmp_path / "air.csv").write_text(table("air", value, day))
        published = read_feeds(site, tmp_path / "feeds.json", NOON)
    assert [published.value_at("temperature_c", time) for time in (NOON - DAY, NOON)] == pytest.approx([10.12, 30.12])


def test_an_address_is_read_only_when_due_and_an_outage_keeps_the_last_prices(server, tmp_path):
    site, store = site_with({"url": server.url}), tmp_path / "feeds.json"
    read_feeds(site, store, NOON)
    read_feeds(site, store, NOON + 900)
    assert server.requests == 1
    server.down = True
    published = read_feeds(site, store, NOON + HOUR)
    assert "503" in published.notes[0]
    assert published.value_at("buy_price", NOON + HOUR) == pytest.approx(0.38)
    server.down = False
    assert not any("503" in note for note in read_feeds(site, store, NOON + HOUR + 900).notes)


@pytest.mark.parametrize(
    ("path", "timeout_s", "words"),
    [("down", 10, "503"), ("drip", 0.2, "within 0.2 s"), ("cut", 10, "broke off"), ("page", 10, "could not be read")],
)
def test_a_failure_is_a_note_that_keeps_the_key_secret(server, tmp_path, path, timeout_s, words):
    site = site_with({"url": f"{server.url}/{path}?key=hunter2", "timeout_s": timeout_s})
    published = read_feeds(site, tmp_path / "feeds.json", NOON)
    assert not published.tracks
    assert words in published.notes[0]
    assert "hunter2" not in str(published.notes) + (tmp_path / "feeds.json").read_text()


def test_too_much_is_refused(server, tmp_path, monkeypatch):
    monkeypatch.setattr(feeds, "MOST_BYTES", 100)
    (tmp_path / "air.csv").write_text(table("air", 10))
    site = site_with({"url": server.url}, {"file": str(tmp_path / "air.csv")})
    assert sum("larger than" in note for note in read_feeds(site, tmp_path / "feeds.json", NOON).notes) == 2


@pytest.mark.parametrize("content", ["", "[]", '{"format": 2}', '{"format": 1, "tracks": {"a": [[1], [1]]}}'])
def test_a_damaged_store_is_started_anew(tmp_path, content):
    (tmp_path / "air.csv").write_text(table("air", 10))
    (tmp_path / "feeds.json").write_text(content)
    published = read_feeds(site_with({"file": str(tmp_path / "air.csv")}), tmp_path / "feeds.json", NOON)
    assert "cannot be read" in published.notes[0]
    assert published.value_at("temperature_c", NOON) == pytest.approx(10.12)


@pytest.mark.parametrize("feed", [{}, {"url": "weather.csv"}, {"url": "http://127.0.0.1/a", "file": "a.csv"}])
def test_a_feed_needs_exactly_one_source(feed):
    with pytest.raises(InputError, match=r"planning\.feeds"):
        site_with(feed)

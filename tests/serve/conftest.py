import gc

import pytest

from controller.serve.app import app_for

_apps = {}


@pytest.fixture(autouse=True)
def seldom_collected():
    """An OPC UA server makes very many objects, and the collector would go over the suite's whole heap as it does."""
    usual = gc.get_threshold()
    gc.set_threshold(200_000)
    yield
    gc.set_threshold(*usual)


@pytest.fixture(autouse=True)
def routes_built_once(monkeypatch):
    """Building them costs more than most tests do. All that an application remembers is on its desk."""

    def reused(desk):
        if (demo := desk.simulator is not None) not in _apps:
            _apps[demo] = app_for(desk)
        _apps[demo].state.desk = desk
        return _apps[demo]

    monkeypatch.setattr("controller.serve.servers.app_for", reused)

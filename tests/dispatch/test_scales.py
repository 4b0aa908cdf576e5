"""The same site in other sizes and currencies."""

import pytest

from tests.dispatch.sites import battery, generator, given_up, site_of, solved


@pytest.mark.parametrize("size", [0.01, 1, 1e6])
def test_a_tie_limit_holds_at_any_size(size):
    site = site_of(
        areas={"near": {}, "far": {"parent": "near", "tie_max_kw": 20 * size}},
        generators={"cheap": generator(100 * size, 0.1), "dear": generator(100 * size, 0.2, area="far")},
        loads={"town": {"area": "far"}},
    )
    result = solved(site, load_kw={"town": 50 * size})
    assert result.power_kw == pytest.approx({"cheap": 20 * size, "dear": 30 * size}, rel=1e-4)
    assert given_up(result) == {}


@pytest.mark.parametrize("price", [1e-4, 1, 1e4])
def test_a_narrow_saving_is_taken_in_any_currency(price):
    store = battery(discharge_efficiency_percent=100, stored_value_per_kwh=0.999 * price)
    site = site_of(generators={"engine": generator(100, price)}, batteries={"store": store}, loads={"town": {}})
    result = solved(site, load_kw={"town": 80}, soc_percent={"store": 50})
    assert result.power_kw == pytest.approx({"engine": 30, "store": 50}, abs=1e-2)
    assert result.marginal_price_per_kwh["site"] == pytest.approx(price, rel=1e-4)

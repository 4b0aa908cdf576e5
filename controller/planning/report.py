"""From a schedule to a plan: checked, costed, and with the forecast that it was made for."""

from controller.planning.accounts import cost_parts, depreciation
from controller.planning.check.findings import MAY_GIVE_WAY
from controller.planning.check.schedule import check, flows_kw
from controller.planning.horizon import Horizon
from controller.planning.plan import Plan
from controller.planning.schedule import Schedule
from controller.site.problems import RunError


def checked_plan(horizon: Horizon, schedule: Schedule, method: str) -> Plan:
    """Its status is `feasible` or `relaxed`. A schedule that breaks a physical limit is refused."""
    site, series, violations = horizon.site, horizon.series, check(horizon, schedule)
    allowed = MAY_GIVE_WAY if horizon.foresight else MAY_GIVE_WAY | {"ramp"}
    if faults := [violation for violation in violations if violation.constraint not in allowed]:
        raise RunError(f"the plan failed its check and is not used: {'; '.join(map(str, faults))}")
    parts = cost_parts(site, schedule, series.buy_price, series.sell_price, horizon.state)
    return Plan(
        **vars(schedule),
        method=method,
        status="relaxed" if violations else "feasible",
        cost=sum(parts.values()),
        lower_bound=None,
        cost_parts=parts,
        depreciation=depreciation(site, schedule),
        violations=violations,
        timezone=site.timezone,
        flow_kw=flows_kw(horizon, schedule),
        committed=tuple(name for name, generator in site.generators.items() if generator.commitment),
        load_kw=series.load_kw,
        available_kw=horizon.available_kw,
        heat_load_kw=series.heat_kw,
        buy_price=series.buy_price,
        sell_price=series.sell_price,
    )

"""Running totals on the calendar: the month's peak import, and what each flexible load has had today."""

from dataclasses import replace
from datetime import datetime

from controller.control.cycle import Cycle
from controller.control.memory import Accounts, Memory
from controller.series.demand import interval_bounds, month_of
from controller.site.assets import Grid

MONTHS_KEPT = 3
FEWEST_METERED = 0.5  # of an interval. Less is too little to stand for its mean, so the rest counts as no import


def keep_accounts(cycle: Cycle, memory: Memory) -> Memory:
    """Each reading stands for the time since the cycle before."""
    accounts = memory.accounts
    if cycle.site.grid:
        accounts = _meter_import(cycle, cycle.site.grid, accounts)
    if flexible := [name for name, load in cycle.site.loads.items() if load.flexible]:
        accounts = _meter_flexible(cycle, memory, accounts, flexible)
    return replace(memory, accounts=accounts)


def _meter_import(cycle: Cycle, grid: Grid, accounts: Accounts) -> Accounts:
    now_s, zone = cycle.snapshot.time_s, cycle.site.zone
    flow_kw = cycle.seen.flow_kw.get(cycle.site.root)
    at_s = now_s - cycle.elapsed_s
    while True:
        start_s, end_s = accounts.interval_s
        if not start_s - 1 <= at_s < end_s:  # a second's grace, as the two clocks never quite agree
            bounds = interval_bounds(at_s, grid.demand_interval_minutes, zone)
            accounts = _next_interval(accounts, bounds, month_of(at_s, zone))
            end_s = bounds[1]
        span_s = min(now_s, end_s) - at_s
        if flow_kw is not None:
            imported_kwh = accounts.imported_kwh + max(0.0, flow_kw) * span_s / 3600
            accounts = replace(accounts, imported_kwh=imported_kwh, metered_s=accounts.metered_s + span_s)
        if now_s < end_s:
            return accounts
        at_s = end_s


def _next_interval(accounts: Accounts, bounds: tuple[float, float], month: str) -> Accounts:
    length_s = accounts.interval_s[1] - accounts.interval_s[0]
    over_s = accounts.metered_s if accounts.metered_s >= FEWEST_METERED * length_s else length_s
    peak_kw = max(accounts.month_peak_kw, 3600 * accounts.imported_kwh / over_s if over_s else 0.0)
    if accounts.month and month != accounts.month:
        peaks_kw = {**accounts.other_peaks_kw, accounts.month: peak_kw}
        peak_kw = peaks_kw.pop(month, 0.0)
        accounts = replace(accounts, other_peaks_kw=dict(list(peaks_kw.items())[-MONTHS_KEPT:]))
    return replace(accounts, month=month, month_peak_kw=peak_kw, interval_s=bounds, imported_kwh=0.0, metered_s=0.0)


def _meter_flexible(cycle: Cycle, memory: Memory, accounts: Accounts, loads: list[str]) -> Accounts:
    day = datetime.fromtimestamp(cycle.snapshot.time_s, cycle.site.zone).date().isoformat()
    if accounts.day and day != accounts.day:
        return replace(accounts, day=day, delivered_kwh={})
    drawn_kw = memory.targets.flexible_kw if cycle.is_row and memory.targets else memory.estimates.drawn_kw
    hours = 0.0 if cycle.seen.dead_bus else cycle.elapsed_s / 3600
    delivered = {name: accounts.delivered_kwh.get(name, 0.0) + drawn_kw.get(name, 0.0) * hours for name in loads}
    return replace(accounts, day=day, delivered_kwh=delivered)


def import_allowance_kw(cycle: Cycle, accounts: Accounts, cap_kw: float) -> float:
    """The import that keeps this interval's mean at the cap, when its first part went over."""
    left_s = accounts.interval_s[1] - cycle.snapshot.time_s
    excess_kws = 3600 * accounts.imported_kwh - cap_kw * accounts.metered_s
    return max(0.0, cap_kw - max(0.0, excess_kws) / max(left_s, cycle.settings.dispatch_interval_s))

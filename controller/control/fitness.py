"""What a site must have before the daemon may run it."""

from controller.control.layout import layout_of
from controller.site.problems import Problem
from controller.site.schema import PCC, Site


def run_problems(site: Site) -> list[Problem]:
    """Why `mgcc run` must refuse this site. Shadow mode asks less than writing does."""
    problems = []
    if site.grid and site.grid.buy_price is None and site.grid.schedule_kw is None:
        message = "has neither a price nor a schedule, so nothing decides the exchange"
        problems.append(Problem(message, "add buy_price, or schedule_kw", place="grid"))
    return problems + (writing_problems(site) if site.control.write else [])


def writing_problems(site: Site) -> list[Problem]:
    layout = layout_of(site)
    looped = [n for n in site.ffc_units.values() if n in layout.writable and "flow_ref_kw" not in layout.writable[n]]
    problems = []
    if site.grid and "breaker_closed" not in layout.readable.get(PCC, ()):
        fix = "add breaker_closed to the points of the grid's device, or leave control.write off"
        if site.reserve.islanding != "none":
            problems.append(Problem("an islanding reserve needs the breaker's position", fix, place="grid.device"))
        elif looped:
            message = (
                f"the daemon's flow loop for '{looped[0]}' needs the breaker's position, or it would fight an island"
            )
            problems.append(Problem(message, fix, place="grid.device"))
    for name in looped:
        area = layout.area[name]
        metered = {"power_kw", "flow_kw"} & layout.readable.get(layout.meter[area], frozenset())
        if not metered and "flow_kw" not in layout.readable[name] and (site.grid or area != site.root):
            message = f"'{name}' is to hold the flow into '{area}', which nothing measures"
            problems.append(Problem(message, "give it a flow_kw point, or the area a device", place=f"areas.{area}"))
    return problems

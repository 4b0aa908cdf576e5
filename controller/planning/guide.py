"""What guides a dispatch: the plan while it is valid, and a rule otherwise."""

from controller.dispatch.state import State
from controller.planning.guidance import Guidance, SetPoints
from controller.planning.plan import Plan
from controller.planning.rules.dongao import diesel_master, dongao_rules
from controller.planning.rules.load_following import load_following
from controller.planning.rules.situation import Situation
from controller.site.schema import Site

ISLAND_RULES = ("dongao_rules", "genetic", "diesel_master")


def applicable_rules(site: Site) -> tuple[str, ...]:
    """Ma et al.'s strategies need a stand-alone site with a generator and a battery."""
    return ("load_following", *(ISLAND_RULES if site.grid is None and site.generators and site.batteries else ()))


def guide(site: Site, state: State, time_s: float, plan: Plan | None = None, rule: str | None = None) -> Guidance:
    """The rule is the site's `planning.strategy` unless one is named."""
    planned = plan.guidance(time_s) if plan else None
    if planned is None:
        return follow_rule(site, state, time_s, rule or site.planning.strategy)
    return follow_rule(site, state, time_s, planned.source, planned.set_points) if planned.set_points else planned


def follow_rule(site: Site, state: State, time_s: float, rule: str, set_points: SetPoints | None = None) -> Guidance:
    """Where the rule cannot work, such as on the grid or with its battery out, load following takes its place."""
    now = Situation(site, state, time_s)
    if rule not in ISLAND_RULES or not (now.islanded and now.generators and now.batteries):
        return load_following(now)
    return diesel_master(now) if rule == "diesel_master" else dongao_rules(now, set_points, rule)

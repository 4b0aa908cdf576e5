"""What guides a dispatch: the plan while it is valid, and a rule otherwise."""

from controller.dispatch.state import State
from controller.planning.guidance import Guidance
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
    """The rule is the site's `planning.strategy` unless one is named. Where it cannot work, load following does."""
    planned = plan.guidance(time_s) if plan else None
    if planned and not planned.set_points:
        return planned
    now, rule = Situation(site, state, time_s), rule or site.planning.strategy
    if now.islanded and now.generators and now.batteries:
        if planned:
            return dongao_rules(now, planned.set_points, planned.source)
        if rule in ISLAND_RULES:
            return diesel_master(now) if rule == "diesel_master" else dongao_rules(now)
    return load_following(now)

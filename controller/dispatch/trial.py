"""One solve under one assumption about droop, judged by a replay of the transition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from controller.dispatch import reserves
from controller.dispatch.droop import Sharing, margin_gains, replay, sharing_of
from controller.dispatch.interval import Interval
from controller.dispatch.model import Model
from controller.dispatch.pieces import solve_exact
from controller.dispatch.program import TOLERANCE_KW, Rank, Solution, SolverError
from controller.dispatch.relax import solve_in_order
from controller.dispatch.result import AfterIslanding, Method, Violation
from controller.dispatch.violations import KINDS, gravest_first, violation
from controller.dispatch.wires import Wires, add_wires
from controller.site.schema import PCC

NEAR_ZERO = 0.01  # of the load: an exchange this small does not turn adjustable gains round


class Margins(NamedTuple):
    """Gains will follow each unit's margin, and each area is taken to carry this load."""

    net_load_kw: Sequence[float]


class Trial(NamedTuple):
    model: Model
    solution: Solution
    sharing: Sharing
    gains_for_import: bool
    armed_kw: Mapping[str, float]
    after: AfterIslanding | None
    violations: tuple[Violation, ...]


@dataclass
class Solver:
    interval: Interval
    method: Method
    wires: Wires | None
    until_s: float

    def with_gains(self, gains: Sequence[float], for_import: bool = True) -> Trial:
        sharing = sharing_of(self.interval, gains)
        return self._judged(*self._solved(sharing), sharing, for_import)

    def with_margins(self, net_load_kw: Sequence[float]) -> Trial:
        """The gains follow from the answer. Near zero exchange they keep their direction, if that is safe."""
        model, solution = self._solved(Margins(net_load_kw))
        interval, grid_kw, previous = self.interval, solution.x[model.grid], self.interval.state.previous
        directions = [grid_kw > -TOLERANCE_KW]
        if previous and abs(grid_kw) <= NEAR_ZERO * abs(sum(interval.demand_kw)) + TOLERANCE_KW:
            directions.insert(0, previous.gains_for_import)
        for importing, swing in [(importing, swing) for importing in directions for swing in (True, False)]:
            sharing = sharing_of(interval, margin_gains(interval, solution.x, importing=importing, swing=swing))
            trial = self._judged(model, solution, sharing, importing)
            if not (trial.after and trial.after.problems):
                break
        return trial

    def units_to_stop(self) -> list[str]:
        model = Model(self.interval, relaxing=True)
        model.allow_stops()
        reserves.add_variation_reserve(model)
        if self.wires:
            add_wires(model, self.wires, None)
        x, running = self._safest(model).x, zip(self.interval.sources, model.program.columns, strict=False)
        return [
            source.name
            for place, (source, column) in enumerate(running)
            if column.low < source.column.low and x[place] < source.column.low / 2
        ]

    def _solved(self, droop: Sharing | Margins) -> tuple[Model, Solution]:
        if self.method == "exact":
            model = build_model(self.interval, droop, self.wires)
            found = solve_exact(model.program, self.until_s, model.previous_values(), sure=False)
            # Shedding might be buying a reserve or the schedule, which only the ordered solve can rule out.
            if found and all(found.x[index] <= TOLERANCE_KW for index in model.shed.values()):
                return model, found
        model = build_model(self.interval, droop, self.wires, relaxing=True)
        return model, self._safest(model)

    def _safest(self, model: Model) -> Solution:
        if self.method == "exact":
            return solve_in_order(model.program, self.until_s, model.previous_values())
        from controller.dispatch.direct_search import direct_search

        return direct_search(model, self.until_s)

    def _judged(self, model: Model, solution: Solution, sharing: Sharing, for_import: bool) -> Trial:
        interval, x = self.interval, solution.x
        _check_balances(model, x)
        armed_kw = {name: x[index] for name, index in model.armed.items() if x[index] > TOLERANCE_KW}
        found = _given_up(model, x) if model.relaxing else []
        after = None if interval.islanded else replay(interval, sharing, x, armed_kw)
        if after and interval.holds_islanding_reserve:
            found += after.problems
        if (need := reserves.ride_through_of(interval)) and (short_kwh := need.shortfall_kwh(x)) > TOLERANCE_KW:
            found.append(violation("ride_through", PCC, short_kwh, "kWh"))
        if interval.site.reserve.largest_unit:
            found += reserves.largest_unit_violations(interval, {name: x[index] for name, index in model.shed.items()})
        return Trial(model, solution, sharing, for_import, armed_kw, after, gravest_first(found) if found else ())


def build_model(
    interval: Interval, droop: Sharing | Margins, wires: Wires | None = None, *, relaxing: bool = False
) -> Model:
    model, transition = Model(interval, relaxing=relaxing), None
    reserves.add_variation_reserve(model)
    if isinstance(droop, Margins):
        reserves.add_adjustable_droop(model, droop.net_load_kw)
    elif interval.holds_islanding_reserve:
        model.add_arming()
        reserves.add_fixed_droop(transition := reserves.Transition(model, droop))
    if need := reserves.ride_through_of(interval):
        reserves.add_ride_through(model, need)
    if wires:
        add_wires(model, wires, transition)
    return model


def _check_balances(model: Model, x: Sequence[float]) -> None:
    for row in model.program.balances:
        if not abs(row.activity(x) - row.low) <= TOLERANCE_KW + 1e-7 * abs(row.low):
            raise SolverError(f"its answer does not balance {row.name}")


def _given_up(model: Model, x: Sequence[float]) -> list[Violation]:
    """What the replay and the stored energy do not show better."""
    found = [violation(kind, name, x[index]) for kind, name, index in model.unmet if x[index] > TOLERANCE_KW]
    for row in model.program.limits:
        if row.rank == Rank.NEVER or (row.rank in (Rank.ISLANDING, Rank.RIDE_THROUGH) and row.kind in KINDS):
            continue
        activity = row.activity(x)
        if (beyond := max(row.low - activity, activity - row.high)) > TOLERANCE_KW:
            kind = reserves.VARIATION if row.kind == reserves.BOTH else row.kind
            found.append(violation(kind, row.name, min(beyond, row.most) * row.scale, row.unit))
    return found

"""Dispatch on an AC network, by successive linearisation.

Solve without the network, run the power flow there, add the losses and the broken limits as straight lines, and solve
again. The curvature of the losses goes in as a cost, which makes each round a Newton step. An answer is accepted only
when the full flow at that answer bears out the losses and every voltage and current that it was chosen on. Where an
islanding reserve is kept, a second flow does the same for the point at which droop would settle.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from time import monotonic

import numpy as np

from controller.dispatch import solve
from controller.dispatch.costs import Span, Vector
from controller.dispatch.layout import layout_of
from controller.dispatch.program import SolverError
from controller.dispatch.result import Dispatch, Method, Violation
from controller.dispatch.state import State
from controller.dispatch.violations import AFTER, gravest_first, gravity
from controller.dispatch.wires import Wires
from controller.network import moves
from controller.network.circuit import NetworkError
from controller.network.climb import climb
from controller.network.flow import PowerFlow
from controller.network.limits import Watch
from controller.network.loading import Lever, Loading, Point
from controller.network.metering import fitted
from controller.network.points import point_after_islanding, point_of, spans_of, unmetered_served_kw
from controller.network.reasons import with_network
from controller.network.tangent import UNITS, Tangent, tangent_at
from controller.site.schema import Site

NOW = ""  # with AFTER, the two flows, as the endings of their kinds of violation
NO_FLOW = "power_flow"
OWN_KINDS = frozenset({moves.KIND, *(kind + when for kind in UNITS for when in (NOW, AFTER))})
MOST_ROUNDS = 50
FREE_ROUNDS = 4  # before moves are limited
MORE_ROUNDS = 6  # spent on a better answer once one is confirmed
HOPELESS_ROUNDS = 6  # in a row with no solution
LOSS_TOLERANCE = 1e-7  # of all that is injected and drawn
LEAST_PRICE = 0.02  # of a typical one: free losses still need curvature, or nothing settles the kvar
NEAR = 2e4  # tolerances, or 0.02 pu: direct search keeps to a limit better than it finds its way back to one


def dispatch_on_network(site: Site, state: State, method: Method) -> Dispatch:
    """Where the power flow fails, the areas' answer is given instead, as relaxed, with a note that says why."""
    until_s = monotonic() + state.deadline_s
    lossless = solve.dispatch(site, replace(state, deadline_s=state.deadline_s / 4), method)
    try:
        loading = Loading.of(site, fitted(site, state, state.metering) if state.metering else state)
        return _Rounds(loading, method, until_s).settle(lossless)
    except NetworkError as error:
        failure = Violation(NO_FLOW, error.bus, 0.0, "", error.message)
        note = f"the area model was used, with no losses or network limits, because {error.message}"
        return replace(_with_violations(lossless, [failure]), gap_per_h=None, notes=(*lossless.notes, note))


@dataclass(frozen=True, eq=False)
class _Visit:
    """An answer, and what the power flow makes of it."""

    result: Dispatch
    reactive: Mapping[str, Span]
    tangents: Mapping[str, Tangent]  # NOW, and perhaps AFTER

    @property
    def now(self) -> Tangent:
        return self.tangents[NOW]


class _Rounds:
    def __init__(self, loading: Loading, method: Method, until_s: float) -> None:
        self.loading, self.site, self.state = loading, loading.site, loading.state
        self.method, self.until_s = method, until_s
        self.loads = list(layout_of(self.site).sheddable)  # critical ones join only if they may have to go
        self.flows: dict[str | None, PowerFlow] = {}
        self.off_schedule = False
        within = NEAR if method == "direct-search" else 0.0
        self.watches = {when: Watch(after_islanding=when == AFTER, within=within) for when in (NOW, AFTER)}

    def settle(self, lossless: Dispatch) -> Dispatch:
        start = point_of(self.site, self.state, lossless)
        if self.method == "direct-search":
            start = climb(self.loading, start, self._reactive(lossless))
        visit = self._visit(lossless, start)
        limits, confirmed, unsolved = self._moves(visit), list[Dispatch](), 0
        for count in range(MOST_ROUNDS):
            last, result = visit, self._solve(visit, limits, count)
            visit = self._visit(result, point_of(self.site, self.state, result))
            unsolved = unsolved + 1 if visit.now.failure else 0
            if unsolved >= HOPELESS_ROUNDS:
                break
            if visit.now.levers != last.now.levers:
                limits = self._moves(visit)
                continue
            limits.note(visit.now.around, tighten=count >= FREE_ROUNDS - 1)
            if _confirms(visit, last):
                confirmed.append(_confirmed(visit, proven=not (limits.held or self.off_schedule)))
                if not limits.travelling or len(confirmed) > MORE_ROUNDS:
                    break
        if not confirmed:
            raise visit.now.failure or _unsettled(self.loading, visit.now, "the power flow confirmed no answer")
        return min(reversed(confirmed), key=lambda each: (gravity(each.violations), round(each.cost_per_h, 3)))

    def _visit(self, result: Dispatch, point: Point) -> _Visit:
        site = self.site
        if any(found.kind in ("critical_load", "deficit", "current") for found in result.violations):
            self.loads = list(site.loads)
        reactive = self._reactive(result)
        levers = [Lever(name) for name in (*site.units, *site.renewables, *self.loads)]
        levers += [Lever(name, reactive=True) for name in reactive]
        points, unmetered_kw = {NOW: point}, unmetered_served_kw(site, self.state, result)
        if after := point_after_islanding(site, self.state, result, point):
            points[AFTER] = after
        tangents = {}
        for when, each in points.items():
            if each.slack not in self.flows:
                self.flows[each.slack] = self.loading.power_flow(each.slack)
            kva = self.loading.injected_kva(each, unmetered_kw)
            tangents[when] = tangent = tangent_at(self.loading, self.flows[each.slack], each, kva, levers)
            self.watches[when].note(tangent)
        return _Visit(result, reactive, tangents)

    def _reactive(self, result: Dispatch) -> dict[str, Span]:
        return {name: span for name, span in spans_of(self.site, self.state, result).items() if span[0] < span[1]}

    def _moves(self, visit: _Visit) -> moves.Moves:
        """Neither the slack nor a load that goes whole can be held to a small move."""
        whole = {n for n, load in self.site.loads.items() if load.flexible or (load.shed and not load.shed.partial)}
        free = {*whole, visit.now.gauges.labels[-1][1]}
        return moves.Moves(visit.now.levers, [name not in free for name, _ in visit.now.levers], visit.now.around)

    def _solve(self, visit: _Visit, limits: moves.Moves, count: int) -> Dispatch:
        now = visit.now
        rows = [row for when, tangent in visit.tangents.items() for row in self.watches[when].rows(tangent)]
        self.off_schedule |= any(found.kind == "schedule" for found in visit.result.violations)
        around, loss_slopes = _sparing_kvar(now) if self.off_schedule else (now.around, now.loss_slopes)
        wires = Wires(
            assets=[name for name, reactive in now.levers if not reactive],
            reactive=visit.reactive,
            around=around,
            losses_kw=now.losses_kw,
            loss_gradient=loss_slopes,
            curvature=self._curvature(visit),
            loss_shares=self._loss_shares(now),
            limits=[*rows, *limits.limits()],
            start=True,
        )
        # Late in the rounds, a choice between near-equal optima is kept, or the two could take turns for ever.
        previous = visit.result.precedent if count >= FREE_ROUNDS else self.state.previous
        state = replace(self.state, previous=previous, deadline_s=max(self.until_s - monotonic(), 0.0) / 3)
        try:
            return solve.dispatch(self.site, state, self.method, wires)
        except SolverError as error:
            raise now.failure or _unsettled(self.loading, now, f"the solver failed on the network ({error})") from error

    def _curvature(self, visit: _Visit) -> Vector:
        """Losses at the price of power, and each limit that binds at its own. Voltage sags much as losses grow."""
        now, result = visit.now, visit.result
        typical = max(layout_of(self.site).typical_cost_per_kwh, 0.05)
        price = max(abs(result.marginal_price_per_kwh.get(self.site.root, typical)), LEAST_PRICE * typical)
        curvature = np.zeros((len(now.levers),) * 2)
        for binding in result.binding if self.watches[NOW].angles and result.marginal_price_per_kwh else ():
            if binding.kind == "voltage":
                price += abs(binding.price_per_kwh)
            elif binding.kind == "current":
                gauge = now.gauges.tightest(("current", binding.name), now.values)
                if a_per_kw := np.abs(now.slopes[:, gauge]).max(initial=0.0):
                    curvature += abs(binding.price_per_kwh) / a_per_kw * now.current_curvature(gauge)
        return curvature + price * now.loss_curvature()

    def _loss_shares(self, now: Tangent) -> dict[str, float]:
        shares: dict[str, float] = {}
        if (total_kw := float(now.branch_losses_kw.sum())) > 1e-6:
            for area, kw in zip(self.loading.circuit.branch_areas, now.branch_losses_kw.tolist(), strict=True):
                shares[area] = shares.get(area, 0.0) + kw / total_kw
        return shares


def _sparing_kvar(now: Tangent) -> tuple[Vector, Vector]:
    """Off its schedule, the solver would circulate kvar just to burn power. So hide that kvar moves the losses, and
    centre the curvature on the kvar that loses least."""
    reactive = np.array([lever.reactive for lever in now.levers], bool)
    around, curvature = now.around.copy(), now.loss_curvature()[np.ix_(reactive, reactive)]
    around[reactive] -= np.linalg.pinv(curvature, rcond=1e-6) @ now.loss_slopes[reactive]
    return around, np.where(reactive, 0.0, now.loss_slopes)


def _confirms(visit: _Visit, last: _Visit) -> bool:
    """Whether the flow at an answer is as the lines through the last one foretold, wherever that matters."""
    now = visit.now
    tolerance_kw = 1e-3 + LOSS_TOLERANCE * np.abs(now.around).sum()
    if now.failure or abs(now.losses_kw - visit.result.losses_kw) > tolerance_kw:
        return False
    for when, tangent in visit.tangents.items():
        if (before := last.tangents.get(when)) is None or before.gauges.labels[-1] != tangent.gauges.labels[-1]:
            return False
        gauges, foretold = tangent.gauges, before.values_at(tangent.around)
        excess = gauges.excess(tangent.values)
        close = (excess > gauges.tolerance) | (gauges.excess(foretold) > -gauges.tolerance)
        # Past a limit, it need only be clear by how much.
        wrong = np.abs(tangent.values - foretold) > gauges.tolerance + 1e-3 * excess.clip(0.0)
        unforeseen = (excess > gauges.tolerance) & (gauges.excess(before.values) <= 0) & ~_held(visit, when)
        if not tangent.failure and ((close & wrong) | unforeseen).any():
            return False
    return True


def _held(visit: _Visit, when: str) -> np.ndarray:
    """The gauges whose limits the solver knew of, and gave up."""
    given_up = {(found.kind, found.name) for found in visit.result.violations}
    return np.array([(kind + when, name) in given_up for kind, name in visit.tangents[when].gauges.labels])


def _confirmed(visit: _Visit, *, proven: bool) -> Dispatch:
    """With the network's violations as the full flow sizes them."""
    found: list[Violation] = []
    for when, tangent in visit.tangents.items():
        if error := tangent.failure:
            found.append(Violation(NO_FLOW + when, error.bus, 0.0, "", f"if the grid were lost, {error.message}"))
        else:
            found += tangent.gauges.violations(tangent.values, when)
    result = visit.result
    explain = partial(with_network, result.explain, list(result.droop_kw_per_hz), visit.tangents)
    return _with_violations(replace(result, gap_per_h=result.gap_per_h if proven else None, explain=explain), found)


def _with_violations(result: Dispatch, found: Sequence[Violation]) -> Dispatch:
    violations = gravest_first([*(each for each in result.violations if each.kind not in OWN_KINDS), *found])
    if after := result.after_islanding:
        problems = [each for each in after.problems if each.kind not in OWN_KINDS]
        after = replace(after, problems=gravest_first([*problems, *(each for each in found if AFTER in each.kind)]))
    return replace(
        result,
        status="relaxed" if violations else "optimal" if result.gap_per_h == 0 else "feasible",
        violations=violations,
        after_islanding=after,
        island_ready=None if after is None else not after.problems,
    )


def _unsettled(loading: Loading, now: Tangent, what: str) -> NetworkError:
    voltages_pu = now.values[: len(loading.circuit.buses) * loading.phases]
    bus = now.gauges.labels[worst := int(np.abs(voltages_pu - 1).argmax())][1]
    return NetworkError(bus, f"{what}, with bus '{bus}' at {voltages_pu[worst]:.3f} pu")

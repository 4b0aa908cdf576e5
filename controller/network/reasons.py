"""Adds the network to a dispatch's reasons, which know only the price in each area."""

from collections.abc import Callable, Mapping

import numpy as np

from controller.dispatch.result import Binding, Explanation, Reason
from controller.dispatch.violations import AFTER
from controller.network import moves
from controller.network.tangent import UNITS, Tangent

TELLING = 0.05  # of the greatest effect that any lever has on a limit
WORTH_SAYING = 0.005  # of a kW


def with_network(plain: Callable[[], Explanation], units: list[str], tangents: Mapping[str, Tangent]) -> Explanation:
    """`units` are those that follow dispatch. `tangents` are at the answer, by the ending of their kinds of limit."""
    explanation, now = plain(), tangents[""]
    binding = tuple(each for each in explanation.binding if each.kind != moves.KIND)
    limits = [each for each in binding if each.kind.removesuffix(AFTER) in UNITS]
    reasons = dict(explanation.reasons)
    for place, (name, reactive) in enumerate(now.levers):
        if reactive or name not in units or (reason := reasons[name]).limit not in (None, "unit_limit"):
            continue
        pushes = [(share, each) for each in limits if abs(share := _push(each, place, tangents)) > TELLING]
        if pushes:
            share, limit = max(pushes, key=lambda push: abs(push[0]) * push[1].price_per_kwh)
            words = f"the {limit.kind.removesuffix(AFTER)} limit of {limit.name}"
            words += " after an islanding" * limit.kind.endswith(AFTER)
            text = f"{reason.text}; but {'more' if share > 0 else 'less'} would press on {words}"
            reasons[name] = Reason(text, reason.limit or limit.kind)
        elif abs(lost := now.loss_slopes[place]) > WORTH_SAYING:
            text = f"{reason.text}; its next kW {'adds' if lost > 0 else 'saves'} {abs(lost):.3f} kW of losses"
            reasons[name] = Reason(text, reason.limit)
    return Explanation(reasons, binding)


def _push(limit: Binding, place: int, tangents: Mapping[str, Tangent]) -> float:
    """How far more of a lever moves a gauge toward its limit, from -1 to 1."""
    tangent = tangents.get(AFTER if limit.kind.endswith(AFTER) else "")
    label = (limit.kind.removesuffix(AFTER), limit.name)
    if tangent is None or label not in tangent.gauges.labels:
        return 0.0
    slopes = tangent.slopes[:, tangent.gauges.tightest(label, tangent.values)]
    return float(slopes[place] / (np.abs(slopes).max() or 1.0)) * (1 if limit.side == "upper" else -1)

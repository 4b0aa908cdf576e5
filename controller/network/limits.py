"""The limits that a dispatch has run into, as rows for its next round.

Most limits never matter, so one gets a row only once it has been passed. A current limit is a circle in the plane of
kW and kvar. One tangent would let the next answer slide far along it, so there is one for each angle met so far.
"""

from collections.abc import Iterator

import numpy as np

from controller.dispatch.costs import Vector
from controller.dispatch.wires import WireLimit
from controller.network.tangent import UNITS, Tangent

NOISE = 1e-4  # of a gauge's tolerance, for each kW
DISTINCT_RAD = 0.02


class Watch:
    def __init__(self, *, after_islanding: bool, within: float) -> None:
        """`within` is how near a limit counts as passing it, in tolerances."""
        self._after_islanding, self._within = after_islanding, within
        self.angles: dict[int, list[float]] = {}  # by gauge; a voltage has none

    def note(self, tangent: Tangent) -> None:
        gauges = tangent.gauges
        for gauge in np.flatnonzero(gauges.excess(tangent.values) / gauges.tolerance > -self._within).tolist():
            angles = self.angles.setdefault(gauge, [])
            if gauges.labels[gauge][0] == "current":
                angle = tangent.turning(gauge)[0]
                angles[:] = [*(each for each in angles if abs(each - angle) > DISTINCT_RAD), angle]

    def rows(self, tangent: Tangent) -> Iterator[WireLimit]:
        for gauge, angles in sorted(self.angles.items()):
            value, slopes = tangent.values[gauge], tangent.slopes[:, gauge]
            yield from self._row(tangent, gauge, value, slopes)
            angle, turns = tangent.turning(gauge) if angles else (0.0, slopes)
            for off in (angle - each for each in angles if abs(angle - each) > DISTINCT_RAD):
                along = np.cos(off) * slopes - value * np.sin(off) * turns
                yield from self._row(tangent, gauge, np.cos(off) * value, along)

    def _row(self, tangent: Tangent, gauge: int, value: float, slopes: Vector) -> Iterator[WireLimit]:
        """None for a voltage that nothing moves. A current's is kept, since it tells that load may have to go."""
        gauges, (kind, name) = tangent.gauges, tangent.gauges.labels[gauge]
        slopes = np.where(np.abs(slopes) > NOISE * gauges.tolerance[gauge], slopes, 0.0)
        if (hard := kind == "current") or slopes.any():
            offset = float(slopes @ tangent.around - value)
            span = (gauges.low[gauge] + offset, gauges.high[gauge] + offset)
            yield WireLimit(kind, name, slopes, *span, UNITS[kind], hard, self._after_islanding)

"""A second opinion, sharing no code with dispatch: the method's equations in kW of output alone, solved by scipy.

Parabolas are cut into chords, and each direction of exchange is solved apart.
"""

import numpy as np
from scipy.optimize import linprog

CHORDS = 120


class Oracle:
    """For generators, fixed renewables and critical loads on a tree."""

    def __init__(self, site, state):
        self.site, self.state = site, state
        self.units, self.areas = list(site["generators"].values()), list(site["areas"])
        self.inside = np.array(
            [[area in self._path(unit["area"]) for unit in self.units] for area in self.areas], float
        )
        self.low, self.high, self.gain = np.array(
            [[unit[key] for unit in self.units] for key in ("min_kw", "max_kw", "droop_kw_per_hz")]
        )
        self.tie = np.array([site["areas"][area].get("tie_max_kw", 0) for area in self.areas], float)
        self.net = np.zeros(len(self.areas))
        for index, area in enumerate(self.areas):
            load, sun = state["load_kw"][f"l{index}"], state["available_kw"][f"r{index}"]
            self.net[[self.areas.index(above) for above in self._path(area)]] += load - sun
        self.shared = self._keep_swing()

    def _path(self, area):
        parent = self.site["areas"][area].get("parent")
        return [area, *(self._path(parent) if parent else [])]

    def _keep_swing(self):
        ffc = {unit["area"]: place for place, unit in enumerate(self.units) if unit["control"] == "ffc"}
        reserve, shared = self.site["reserve"], 0.0
        for index, area in enumerate(self.areas):
            swing = reserve["load_percent"] / 100 * self.state["load_kw"][f"l{index}"]
            swing += reserve["renewable_percent"] / 100 * self.state["available_kw"][f"r{index}"]
            for above in self._path(area):
                if above in ffc:
                    self.low[ffc[above]] += swing
                    self.high[ffc[above]] -= swing
                    break
                self.tie[self.areas.index(above)] -= swing
            else:
                shared += swing
        return shared

    def rows(self):
        """Each as (weights on the outputs, weight on the import, upper bound)."""
        islanding, rows, eye = self.site["reserve"]["islanding"], [], np.eye(len(self.units))
        for share in [0 * self.gain, *([self.gain / self.gain.sum()] if islanding == "fixed_droop" else [])]:
            for one, pickup, low, high in zip(eye, share, self.low, self.high, strict=True):
                rows += [(one, pickup, high), (-one, -pickup, -low)]
            for inside, net, tie in list(zip(self.inside, self.net, self.tie, strict=True))[1:]:
                rows += [(inside, inside @ share, net + tie), (-inside, -inside @ share, tie - net)]
            if self.shared:
                rows += [(eye.sum(0), share.sum(), self.high.sum() - self.shared)]
                rows += [(-eye.sum(0), -share.sum(), -self.low.sum() - self.shared)]
        if islanding == "adjustable_droop":
            up, down = self.high.sum() - self.net[0], self.net[0] - self.low.sum()
            rows += [(0 * self.low, 0, up - self.shared), (0 * self.low, 0, down - self.shared)]
            for inside, net, tie in list(zip(self.inside, self.net, self.tie, strict=True))[1:]:
                over, under = inside @ self.high - net - tie, net - tie - inside @ self.low
                rows += [(up * inside, over, up * (inside @ self.high - over))]
                rows += [(-down * inside, -under, -down * (inside @ self.low + under))]
        return rows

    def cost_per_h(self):
        """None where nothing is feasible."""
        grid, state = self.site["grid"], self.state
        sides = [
            (0, grid["import_max_kw"], state.get("buy_price", 0)),
            (-grid["export_max_kw"], 0, state.get("sell_price", 0)),
        ]
        if (kw := state.get("schedule_kw")) is not None:
            sides = [(kw, kw, 0) for low, high, _ in sides if low <= kw <= high]
        return min((cost for side in sides if (cost := self._solve(*side)) is not None), default=None)

    def _solve(self, low_kw, high_kw, price):
        edges = np.array([np.linspace(unit["min_kw"], unit["max_kw"], CHORDS + 1) for unit in self.units])
        terms = np.array([[unit["cost"][key] for key in ("fixed", "linear", "quadratic")] for unit in self.units])
        costs = terms[:, :1] + terms[:, 1:2] * edges + terms[:, 2:] * edges**2
        rows = self.rows()
        found = linprog(
            [*(np.diff(costs) / np.diff(edges)).ravel(), price],
            [[*np.repeat(weights, CHORDS), pickup] for weights, pickup, _ in rows],
            [bound - weights @ edges[:, 0] for weights, _, bound in rows],
            np.ones((1, CHORDS * len(self.units) + 1)),
            [self.net[0] - edges[:, 0].sum()],
            [*((0, width) for width in np.diff(edges).ravel()), (low_kw, high_kw)],
            options={"presolve": False},
        )
        return found.fun + costs[:, 0].sum() if found.success else None

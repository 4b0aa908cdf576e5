"""The breaker at the point of common coupling, with its loss-of-mains and sync-check relays."""

from math import inf

from sim_devices.spec import GridSpec

RACE_S = 2.0  # a request may cross the loss of the grid on the wire


class Breaker:
    """Commands act when they are written, and the latest wins. The relay never closes out of step."""

    def __init__(self, spec: GridSpec) -> None:
        self.spec = spec
        self.rating_kw = max(spec.import_max_kw, spec.export_max_kw)
        self.written = {"open_command": 0.0, "close_request": 0.0}
        self.closed = self.grid_healthy = True
        self.jammed = self.requested = False
        self.unchanged_s = inf  # since the grid was last lost or restored
        self.in_step_s = 0.0

    def write(self, point: str, value: float) -> None:
        if point in self.written:
            self.written[point] = value
        if point == "close_request":
            self.requested = bool(value) and not self.closed
        elif point == "open_command" and value:
            self.requested = False
            self.closed = self.closed and self.jammed

    def objection(self) -> str | None:
        """Why asking to close now would be out of sequence."""
        if not self.grid_healthy:
            return "close requested on a dead grid" if self.unchanged_s > RACE_S else None
        return self._too_soon("close requested") if not self.closed else None

    def _too_soon(self, what: str) -> str | None:
        needed_s = self.spec.healthy_before_close_s
        if self.unchanged_s + RACE_S >= needed_s:
            return None
        return f"{what} after {self.unchanged_s:.0f} s of healthy grid, of {needed_s:.0f} s needed"

    def set_grid(self, healthy: bool) -> None:
        if healthy != self.grid_healthy:
            self.grid_healthy, self.unchanged_s = healthy, 0.0
        self.closed = self.closed and healthy

    def synchronise(self, dt_s: float, slip_hz: float | None) -> str | None:
        """Close on request once in step, or onto a dead bus (`slip_hz` None). Returns what was out of sequence."""
        self.unchanged_s += dt_s
        in_step = slip_hz is None or abs(slip_hz) <= self.spec.sync_window_hz
        if not (self.requested and self.grid_healthy and in_step) or self.jammed:
            self.in_step_s = 0.0
            return None
        self.in_step_s += dt_s
        if self.in_step_s < self.spec.sync_s:
            return None
        self.closed, self.requested = True, False
        return self._too_soon("closed")

    def cost_per_h(self, grid_kw: float, time_s: float) -> float:
        return grid_kw * (self.spec.buy_price if grid_kw > 0 else self.spec.sell_price)(time_s)

    def allowed(self, point: str, value: float) -> tuple[float, float]:
        return 0.0, 1.0

    def points(self) -> dict[str, float]:
        return self.written | {"breaker_closed": float(self.closed), "grid_healthy": float(self.grid_healthy)}

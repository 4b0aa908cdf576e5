"""Stored energy, and what a battery management system lets in and out."""

from math import inf

from sim_devices.spec import StorageSpec

TAPER_PERCENT = 2.0  # over this much at either end, the BMS brings its limit down to zero


class Storage:
    def __init__(self, spec: StorageSpec) -> None:
        self.spec = spec
        self.soc_percent = spec.soc_percent

    def limits_kw(self, min_kw: float, max_kw: float, dt_s: float) -> tuple[float, float]:
        """The part of a rated range that the charge allows for the next `dt_s`."""
        spec, soc = self.spec, self.soc_percent
        kw_per_percent = spec.capacity_kwh * 36 / dt_s if dt_s else inf
        charge_kw = discharge_kw = 0.0
        if soc < 100:
            room_kw = (100 - soc) * kw_per_percent / spec.charge_efficiency
            charge_kw = min(-min_kw * min(1.0, (100 - soc) / TAPER_PERCENT), room_kw)
        if soc > 0:
            discharge_kw = min(max_kw * min(1.0, soc / TAPER_PERCENT), soc * kw_per_percent * spec.discharge_efficiency)
        return -charge_kw, discharge_kw

    def deliver(self, kw: float, dt_s: float) -> None:
        spec, hours = self.spec, dt_s / 3600
        drawn_kw = kw / spec.discharge_efficiency if kw > 0 else kw * spec.charge_efficiency
        kept_percent = self.soc_percent * (1 - spec.loss_per_h) ** hours
        self.soc_percent = min(100.0, max(0.0, kept_percent - 100 * drawn_kw * hours / spec.capacity_kwh))

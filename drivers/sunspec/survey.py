"""What a SunSpec device really implements, and which of its controls suit an asset."""

from collections.abc import Iterable
from dataclasses import dataclass

from drivers.device import SunSpec
from drivers.modbus.unit import Unit
from drivers.readings import Role
from drivers.sunspec import controls
from drivers.sunspec.chain import Chain, read_text
from drivers.sunspec.controls import Control, Function
from drivers.sunspec.fields import Fields, scale_factor_of
from drivers.sunspec.measurements import CHARGE_FIELDS, ac_fields, ac_model
from drivers.sunspec.models import INVERTERS, METERS, UNDERSTOOD, Model, fields_of

_RATINGS = ("702.WMax", "121.WMax", "702.WMaxRtg", "120.WRtg")  # percentages are of the setting, where there is one
_CAPACITIES = ("713.WHRtg", "802.WHRtg", "120.WHRtg")
_SETPOINTS, _LIMITS = (controls.WATTS, controls.PERCENT), (controls.LIMIT, controls.OLD_LIMIT)


@dataclass(frozen=True)
class Survey:
    chain: Chain
    maker: str | None
    model: str | None
    fields: Fields

    @property
    def rating_kw(self) -> float | None:
        return self._first_positive_k(_RATINGS)

    @property
    def capacity_kwh(self) -> float | None:
        return self._first_positive_k(_CAPACITIES)

    @property
    def likely_role(self) -> Role:
        """A model may be present and empty, as 124 is on PV inverters."""
        fields = self.fields
        if fields.first(CHARGE_FIELDS) and (self.capacity_kwh or fields.get("124.WChaMax") or 802 in fields.models):
            return "battery"
        if fields.models.keys() & METERS and not fields.models.keys() & INVERTERS:
            return "meter"
        return "battery" if fields.get(fields.first(CHARGE_FIELDS)) else "renewable"

    def controls(self, role: Role, site_rating_kw: float | None = None, toggles: bool = False) -> dict[str, Control]:
        """By point. A renewable's reference is a ceiling, so it prefers a limit. A battery cannot use one."""
        if role in ("meter", "load"):
            return {}
        fields, rating_kw = self.fields, self.rating_kw or site_rating_kw or 0
        found: dict[str, Control] = {}
        choices = {
            "power_ref_kw": {"renewable": _LIMITS + _SETPOINTS, "battery": _SETPOINTS}.get(role, _SETPOINTS + _LIMITS),
            "reactive_ref_kvar": (controls.VARS, controls.VAR_PERCENT, controls.OLD_VARS),
        }
        for point, functions in choices.items():
            if function := next((each for each in functions if self._implements(each, rating_kw)), None):
                found[point] = controls.Enabled(fields, function, rating_kw, toggles and function.is_limit)
        rate_w = fields.get("124.WChaMax")
        if role == "battery" and rate_w and fields.has("124.InOutWRte_SF", "124.StorCtl_Mod"):
            found.setdefault("power_ref_kw", controls.Rates(fields, rate_w / 1000))
        model_id = ac_model(fields, role)
        spare = fields.has("711.Ena", "711.Ctl2.KOf", "711.Ctl2.KUf") and fields.get("711.Ctl2.ReadOnly") != 1
        if spare and rating_kw and model_id:
            found["droop_kw_per_hz"] = controls.Droop(fields, rating_kw, ac_fields(model_id)["frequency_hz"][0])
        if fields.has("715.OpCtl"):
            found["run_command"] = controls.StartStop(fields)
        return found

    def _implements(self, function: Function, rating_kw: float) -> bool:
        needed = (function.value, scale_factor_of(function.value), function.enable)
        return self.fields.has(*needed) and (rating_kw > 0 or not function.in_percent)

    def _first_positive_k(self, names: Iterable[str]) -> float | None:
        return next((value / 1000 for name in names if (value := self.fields.get(name) or 0) > 0), None)


async def survey(unit: Unit, chain: Chain, choices: SunSpec, max_read: int = 125) -> Survey:
    """Reads every number of every model that we understand, once."""
    fields = Fields(unit, _chosen(chain.models, choices), max_read)
    names = [f"{model_id}.{name}" for model_id in fields.models if model_id != 1 for name in fields_of(model_id)]
    await fields.refresh(fields.reader(name for name in names if _matters(name)))
    common = fields.models.get(1)
    maker = common and await read_text(unit, common, "Mn")
    model = common and await read_text(unit, common, "Md")
    return Survey(chain, maker or None, model or None, fields)


def _matters(name: str) -> bool:
    """Of a measuring model, only what is polled: the rest would only cost requests."""
    model_id = int(name.partition(".")[0])
    if model_id not in (*INVERTERS, *METERS):
        return True
    measured = [field for names in ac_fields(model_id).values() for field in names]
    return name in measured or name.endswith((".St", ".InvSt", ".DERMode"))


def _chosen(models: Iterable[Model], choices: SunSpec) -> list[Model]:
    """A later instance is the nth of each model that repeats. What does not repeat belongs to the first."""
    seen: dict[int, list[Model]] = {}
    for model in models:
        if model.id in UNDERSTOOD and (model.id == 1 or not choices.models or model.id in choices.models):
            seen.setdefault(model.id, []).append(model)
    return [found[choices.instance - 1] for found in seen.values() if len(found) >= choices.instance]

"""A scenario's profiles, and the functions of the clock that they become."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from simulators.load import SeasonalLoad
from simulators.noise import Noise
from simulators.plant import Plant
from simulators.profile import Misforecast, Profile, constant
from simulators.solar import LATITUDE_DEG, SeasonalSolar
from simulators.wind import ERROR_CORRELATION_H, SeasonalWind, TurbineCurve, Turbines
from testbed.scenario.plan import Plan, Solar, Wind
from testbed.scenario.values import Schema, Share


class ProfileSpec(Schema):
    """Seasonal, unless it is a constant."""

    constant: float | None = None
    forecast_error: Share | None = None
    """The relative error's standard deviation."""

    @property
    def is_seasonal(self) -> bool:
        return self.constant is None


def _spelled_out(value: Any) -> Any:
    if value == "seasonal":
        return {}
    return {"constant": value} if isinstance(value, int | float) else value


ProfileField = Annotated[ProfileSpec, BeforeValidator(_spelled_out)]


class Profiles(Schema):
    load: ProfileField = ProfileSpec()
    """A share of each bus's nominal load."""
    wind: ProfileField = ProfileSpec()
    """In m/s."""
    solar: ProfileField = ProfileSpec()
    """A share of the rated power."""
    latitude_deg: Annotated[float, Field(ge=-90, le=90)] = LATITUDE_DEG

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        for name, most in (("load", np.inf), ("wind", np.inf), ("solar", 1)):
            if not 0 <= (getattr(self, name).constant or 0) <= most:
                raise ValueError(f"the constant of {name} must lie between 0 and {most}")
        return self


@dataclass(frozen=True)
class Sources:
    """Each as shares of nominal power: a column for every bus, wind unit and solar unit, or one for them all."""

    load: Profile
    wind: Profile
    solar: Profile


def given(spec: ProfileSpec, seed: int, name: Literal["load", "wind", "solar", "price"]) -> Profile:
    """A profile that is not seasonal."""
    profile: Profile = constant(spec.constant or 0)
    if spec.forecast_error:
        profile = Misforecast(profile, spec.forecast_error, Noise(seed, [f"{name}/forecast"], ERROR_CORRELATION_H))
    return profile


def build_sources(profiles: Profiles, seed: int, plant: Plant, plan: Plan) -> Sources:
    turbines = [unit for unit in plan.units if isinstance(unit, Wind)]
    panels = [unit.name for unit in plan.units if isinstance(unit, Solar)]
    seasonal: dict[Any, Profile] = {
        "load": SeasonalLoad(seed, plant.network.bus_count, profiles.load.forecast_error),
        "wind": SeasonalWind(seed, [unit.name for unit in turbines], profiles.wind.forecast_error),
        "solar": SeasonalSolar(seed, panels, profiles.solar.forecast_error, profiles.latitude_deg),
    }
    load, speed, solar = (
        profile if (spec := getattr(profiles, name)).is_seasonal else given(spec, seed, name)
        for name, profile in seasonal.items()
    )
    speeds = np.array([(unit.cut_in_m_per_s, unit.rated_m_per_s, unit.cut_out_m_per_s) for unit in turbines])
    return Sources(load, Turbines(speed, TurbineCurve(*speeds.reshape(-1, 3).T)), solar)

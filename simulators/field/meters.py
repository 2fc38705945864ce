"""Meters and their links: they turn the true state into what a controller observes, late and with errors."""

from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np
from msgspec import structs

from simulators.arrays import Floats
from simulators.interface import Forecast, Observation, StorageState, Telemetry
from simulators.messages import Conditions, GridState
from simulators.plant import Units
from simulators.profiles.noise import keyed
from simulators.state import Stateful, savable

_metered = attrgetter(*Telemetry.__struct_fields__)
_ANALOGUE = (
    "vm_pu",
    "bus_loss_kw",
    "bus_loss_kvar",
    "branch_p_kw",
    "loading_pct",
    "served_kw",
    "curtailed_kw",
    "p_kw",
    "max_vm_pu",
)


@savable
@dataclass(frozen=True, eq=False, slots=True)
class Sample:
    """The true values as a step began, with the flows of the step before it."""

    time_ms: int
    demand_kw: Floats
    demand_kvar: Floats
    controllable_kw: Floats
    available_kw: Floats
    storage: StorageState
    fuel_l: Floats
    telemetry: Telemetry | None
    power_stepped: bool


class Meters(Stateful):
    """Each measurement is `delay_ms` old, and off by a normal error whose standard deviation is `error` of its value.

    Errors are keyed by the seed and the time, so they change nothing else that is random in a run.
    """

    STATE = ("_samples",)

    def __init__(self, units: Units, seed: int, error: float, delay_ms: int) -> None:
        self._units, self._seed, self._error, self._delay_ms = units, seed, error, delay_ms
        self._samples: list[Sample] = []

    def observe(self, conditions: Conditions, grid: GridState | None, forecast: Forecast) -> Observation:
        observation = Observation(
            time_ms=conditions.time_ms,
            until_ms=conditions.until_ms,
            status=conditions.status,
            alarms=conditions.alarms,
            demand_kw=conditions.demand_kw,
            demand_kvar=conditions.demand_kvar,
            controllable_kw=conditions.controllable_kw,
            available_kw=conditions.available_kw,
            storage=conditions.storage,
            generators=conditions.generators,
            telemetry=Telemetry(*_metered(grid)) if grid else None,
            forecast_kw=conditions.forecast_kw,
            available_forecast_kw=conditions.available_forecast_kw,
            forecast=forecast,
            fuel_l=conditions.fuel_l,
        )
        if self._delay_ms:
            observation = self._delayed(observation)
        if self._error:
            observation = self._blurred(observation)
        return observation

    def _delayed(self, now: Observation) -> Observation:
        self._remember(now)
        then = self._samples[0]
        telemetry = now.telemetry
        if telemetry and (flows := self._samples[1].telemetry):
            analogue = {name: getattr(flows, name) for name in ("frequency_hz", *_ANALOGUE)}
            telemetry = structs.replace(telemetry, **analogue)
        # A sudden change gets a step of its own when word of it arrives, or it would wait for the next tick too.
        arrivals_ms = [sample.time_ms + self._delay_ms for sample in self._samples if sample.power_stepped]
        return structs.replace(
            now,
            until_ms=min([now.until_ms, *(due_ms for due_ms in arrivals_ms if due_ms > now.time_ms)]),
            alarms=structs.replace(now.alarms, power_stepped=now.time_ms in arrivals_ms),
            demand_kw=then.demand_kw,
            demand_kvar=then.demand_kvar,
            controllable_kw=then.controllable_kw,
            available_kw=then.available_kw,
            storage=then.storage,
            fuel_l=then.fuel_l,
            telemetry=telemetry,
        )

    def _remember(self, now: Observation) -> None:
        """Keep the samples from the one that held `delay_ms` ago."""
        powers = now.demand_kw, now.demand_kvar, now.controllable_kw, now.available_kw
        sample = Sample(now.time_ms, *powers, now.storage, now.fuel_l, now.telemetry, now.alarms.power_stepped)
        if self._samples and self._samples[-1].time_ms == now.time_ms:
            self._samples.pop()
        self._samples.append(sample)
        while len(self._samples) > 1 and self._samples[1].time_ms <= now.time_ms - self._delay_ms:
            self._samples.pop(0)

    def _blurred(self, true: Observation) -> Observation:
        rng = keyed(self._seed, "meters", true.time_ms)

        def factor(count: int) -> Floats:
            return np.maximum(1 + self._error * rng.standard_normal(count), 0)

        units, storage, telemetry = self._units, true.storage, true.telemetry
        of_demand = factor(len(true.demand_kw))
        of_charge = factor(len(units))
        available_kw = np.minimum(true.available_kw * factor(len(units)), units.kw)
        storage = replace(
            storage,
            soc=np.minimum(storage.soc * of_charge, 1),
            deliverable_kwh=storage.deliverable_kwh * of_charge,
            absorbable_kwh=storage.absorbable_kwh * factor(len(units)),
        )
        if telemetry:
            analogue = {name: getattr(telemetry, name) for name in _ANALOGUE}
            analogue = {name: values * factor(len(values)) for name, values in analogue.items() if values is not None}
            frequency_hz = {island: hz * factor(1).item() for island, hz in telemetry.frequency_hz.items()}
            telemetry = structs.replace(telemetry, frequency_hz=frequency_hz, **analogue)
        return structs.replace(
            true,
            demand_kw=true.demand_kw * of_demand,
            demand_kvar=true.demand_kvar * factor(len(of_demand)),
            controllable_kw=true.controllable_kw * of_demand,
            available_kw=np.where(units.is_renewable, available_kw, true.available_kw),
            storage=storage,
            fuel_l=np.where(units.has_tank, np.nan_to_num(true.fuel_l, posinf=0) * factor(len(units)), np.inf),
            telemetry=telemetry,
        )

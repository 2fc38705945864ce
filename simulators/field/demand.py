"""Demand and available power at an instant: the profiles, with load steps and live measurements laid over them."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from simulators.arrays import Floats, Ints, Phasors, Table, record, share, table
from simulators.field.disturbances import InForce
from simulators.interface import Forecast
from simulators.kernels import Out, in_place_kernel
from simulators.plant import Plant
from simulators.profiles.profile import Block, Weather

LOAD = record(bus=np.int64, kw=float, kvar=float, controllable=float)


class Powers(NamedTuple):
    """The fields of the same names, and in the same order, in `Conditions`."""

    demand_kw: Floats
    demand_kvar: Floats
    controllable_kw: Floats
    forecast_kw: Floats
    available_kw: Floats
    available_forecast_kw: Floats
    normal_kw: Floats

    @property
    def demand_kva(self) -> Phasors:
        return self.demand_kw + 1j * self.demand_kvar


class _Supply(NamedTuple):
    """What each unit has available through the present blocks, with a row for each time at which that changes."""

    time_ms: list[int]
    available_kw: Floats
    forecast_kw: Floats


class DemandAndSupply:
    """Turns the profiles, which are shares, into each load's and each unit's kW."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        buses, loads = plant.network.buses, plant.loads
        self._kw, self._kvar = buses.load_kw[loads.bus] * loads.share, buses.load_kvar[loads.bus] * loads.share
        self._nominal = table(
            LOAD, len(loads), bus=loads.bus, kw=self._kw, kvar=self._kvar, controllable=loads.controllable
        )
        rows = {kind: np.flatnonzero(plant.units.of_kind(kind)) for kind in ("wind", "solar", "fixed")}
        self._rows = {kind: found for kind, found in rows.items() if len(found)}
        self._forecast: Forecast | None = None
        self._tables: _Supply | None = None

    def _blocks(self, weather: Weather) -> list[tuple[Ints, Block]]:
        """The units of each kind that follows a profile, with its block."""
        return [(rows, block) for kind, rows in self._rows.items() if (block := getattr(weather, kind))]

    def at(self, time_ms: int, weather: Weather, in_force: InForce, cold_factor: Floats | None) -> Powers:
        """`cold_factor` multiplies the demand that each load's profile gives."""
        load = weather.load
        reactive = weather.reactive_load or load
        row = load.row(time_ms)
        levels = load.actual[row], reactive.actual[reactive.row(time_ms)], load.forecast[row]
        profile = np.empty((4, len(self._nominal)))
        _scale(self._nominal, *levels, profile)
        demand = self._overlaid(profile[0], profile[1], profile[2], weather, in_force)
        normal_kw = demand[0]
        if cold_factor is not None:
            cold_kw, cold_kvar = profile[:2] * cold_factor
            demand = self._overlaid(cold_kw, cold_kvar, cold_kw * self._plant.loads.controllable, weather, in_force)
        return Powers(*demand, profile[3], *self._available_kw(time_ms, weather, in_force), normal_kw)

    def _overlaid(
        self, kw: Floats, kvar: Floats, controllable_kw: Floats, weather: Weather, in_force: InForce
    ) -> tuple[Floats, Floats, Floats]:
        """Each load's real, reactive and controllable demand, given what its profile says."""
        loads = self._plant.loads
        if in_force.changes_power:
            measured_kw = in_force.measured_load_kw[loads.bus] * loads.share
            from_profile = np.isnan(measured_kw)
            kw = np.where(from_profile, kw, measured_kw)
            kvar = np.where(from_profile, kvar, measured_kw * share(self._kvar, self._kw))
            # A step is a load that nobody foresaw, so no contract makes it controllable.
            stepped_kw = np.maximum(kw + in_force.step_kw[loads.bus] * loads.share, 0)
            controllable_kw = np.minimum(kw, stepped_kw) * loads.controllable
            kw, kvar = stepped_kw, kvar + in_force.step_kvar[loads.bus] * loads.share
        if metered := weather.metered:
            kw = kw + metered.load_kw[loads.bus] * loads.share
            kvar = kvar + metered.load_kvar[loads.bus] * loads.share
        return kw, kvar, controllable_kw

    def _available_kw(self, time_ms: int, weather: Weather, in_force: InForce) -> tuple[Floats, Floats]:
        """What each unit could give, and what it was expected to."""
        units = self._plant.units
        first_ms = weather.load.time_ms[0]
        if self._tables is None or self._tables.time_ms[0] != first_ms:
            self._tables = self._supply_tables(weather)
        row = bisect_right(self._tables.time_ms, time_ms) - 1
        available_kw, forecast_kw = self._tables.available_kw[row], self._tables.forecast_kw[row]
        if in_force.changes_power:
            measured_kw = np.minimum(in_force.measured_unit_kw, units.kw)
            available_kw = np.where(np.isnan(measured_kw), available_kw, measured_kw)
        if metered := weather.metered:
            available_kw = np.where(np.isnan(metered.available_kw), available_kw, metered.available_kw)
        if units.has_kva_limits:
            return np.minimum(available_kw, units.given_kva), np.minimum(forecast_kw, units.given_kva)
        return available_kw, forecast_kw

    def _supply_tables(self, weather: Weather) -> _Supply:
        blocks = self._blocks(weather)
        time_ms = sorted({weather.load.time_ms[0]}.union(*(block.time_ms for _, block in blocks)))
        available_kw = np.tile(self._plant.units.kw, (len(time_ms), 1))
        forecast_kw = available_kw.copy()
        for units, block in blocks:
            rows = np.searchsorted(block.time_ms, time_ms, "right") - 1
            available_kw[:, units] *= block.actual[rows]
            forecast_kw[:, units] *= block.forecast[rows]
        return _Supply(time_ms, available_kw, forecast_kw)

    def forecast(self, weather: Weather) -> Forecast:
        """The outlook of the present blocks. It is made once for each."""
        first_ms = weather.load.time_ms[0]
        if self._forecast is None or self._forecast.first_ms != first_ms:
            demand_kw = self._kw * weather.load.outlook[:, self._plant.loads.bus]
            available_kw = np.tile(self._plant.units.kw, (len(demand_kw), 1))
            for rows, block in self._blocks(weather):
                available_kw[:, rows] *= block.outlook
            available_kw = np.minimum(available_kw, self._plant.units.given_kva)
            prices = weather.price.outlook, weather.export_price.outlook
            self._forecast = Forecast(first_ms, demand_kw, available_kw, *prices)
        return self._forecast


@in_place_kernel
def _scale(loads: Table, level: Floats, reactive_level: Floats, forecast_level: Floats, profile: Out) -> None:
    """A row each for the loads' real, reactive, controllable and forecast demand. The levels run over buses."""
    for row, load in enumerate(loads):
        profile[0, row] = load.kw * level[load.bus]
        profile[1, row] = load.kvar * reactive_level[load.bus]
        profile[2, row] = profile[0, row] * load.controllable
        profile[3, row] = load.kw * forecast_level[load.bus]

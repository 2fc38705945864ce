"""Storage: a state of charge that follows what really flowed, and the power that it leaves room for.

Arrays run over all units, and are zero for the other kinds.
"""

from typing import Any

import numpy as np

from simulators.arrays import Floats, Table, share
from simulators.der.response import Response
from simulators.interface import StorageState
from simulators.kernels import Out, helper, in_place_kernel
from simulators.messages import GridState
from simulators.plant import Units
from simulators.state import Stateful


class StorageFleet(Stateful):
    """The storage simulator. After each step it says what the units can do in the next."""

    STATE = ("state",)

    def __init__(self, units: Units) -> None:
        self._units = units
        self._limits_kw = units.kw * units.is_storage, units.charge_kw.copy()
        self.state = self._after(units.soc, np.zeros(len(units)), 0.0)

    def step(self, grid: GridState) -> StorageState:
        self.state = self._after(self.state.soc, grid.p_kw, grid.hours)
        return self.state

    def _after(self, soc: Floats, p_kw: Floats, hours: float) -> StorageState:
        charge = np.empty((3, len(soc)))
        _find_charge(self._units.table, soc, p_kw, hours, charge)
        return StorageState(charge[0], *self._limits_kw, charge[1], charge[2])


@in_place_kernel
def _find_charge(units: Table, soc: Floats, p_kw: Floats, hours: float, charge: Out) -> None:
    """A row each for the state of charge, and for the energy that can be delivered and absorbed."""
    for row, unit in enumerate(units):
        after = soc[row]
        if unit.kwh > 0:
            drawn_kw = max(p_kw[row] / unit.efficiency, p_kw[row] * unit.efficiency)
            after -= drawn_kw * hours * (1 / unit.kwh)
        after = min(max(after, unit.soc_min), unit.soc_max)
        absorbable_kwh, deliverable_kwh = room_kwh(unit, after)
        charge[0, row], charge[1, row], charge[2, row] = after, deliverable_kwh, absorbable_kwh


@helper
def room_kwh(unit: Any, soc: float) -> tuple[float, float]:
    """The energy that a unit can absorb and that it can deliver, at its terminals."""
    absorbable_kwh = (unit.soc_max - soc) * (unit.kwh / unit.efficiency)
    deliverable_kwh = (soc - unit.soc_min) * (unit.kwh * unit.efficiency)
    return absorbable_kwh, deliverable_kwh


@helper
def range_kw(
    charge_kw: float, discharge_kw: float, absorbable_kwh: float, deliverable_kwh: float, hours: float
) -> tuple[float, float]:
    """As `StorageState.range_kw`, for one unit."""
    return -min(absorbable_kwh / hours, charge_kw), min(deliverable_kwh / hours, discharge_kw)


@helper
def window_kw(setpoint_kw: float, low_kw: float, high_kw: float) -> tuple[float, float, float]:
    """A unit's output, and its lowest and highest under droop."""
    return min(max(setpoint_kw, low_kw), high_kw), low_kw, high_kw


def response(units: Units, state: StorageState, p_kw: Floats, hours: float) -> Response:
    """A grid-forming inverter follows its droop and emulates inertia, as far as its current and its charge allow.

    Any other keeps its power.
    """
    low_kw, high_kw = state.range_kw(hours)
    current_limit_kw = units.kva * units.overload * share(state.discharge_kw, units.kw)
    return Response(
        low_kw=np.where(units.grid_forming, low_kw, p_kw),
        high_kw=np.where(units.grid_forming, high_kw, p_kw),
        peak_kw=np.minimum(current_limit_kw, state.deliverable_kwh / hours),
        gain_kw=units.kw * (units.grid_forming / units.droop),
        response_s=units.response_s,
        momentum_kws=2 * units.inertia_s * units.kw * units.grid_forming,
    )

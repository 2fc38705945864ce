"""Generators: set-points that obey ramps and minimum output, and a rotor under a governor.

Starting one takes time, so the field does that. Arrays run over all units, and are zero for the other kinds.
"""

from typing import Any

import numpy as np

from simulators.arrays import MINUTE_MS, Floats, Table
from simulators.der.response import Response
from simulators.interface import GeneratorState
from simulators.kernels import Out, helper, in_place_kernel
from simulators.messages import GridState
from simulators.plant import Units
from simulators.state import Stateful


class GeneratorFleet(Stateful):
    """The generator simulator. After each step it says how far the ramps let the set-points move in the next."""

    STATE = ("state",)

    def __init__(self, units: Units, step_ms: int, start_at_setpoint: bool) -> None:
        self._units = units
        if start_at_setpoint:
            self.state = self._ramped(units.setpoint_kw, step_ms)
        else:
            self.state = GeneratorState(units.min_kw.copy(), units.kw * units.is_generator)

    def step(self, grid: GridState) -> GeneratorState:
        self.state = self._ramped(grid.setpoint_kw, grid.until_ms - grid.time_ms)
        return self.state

    def _ramped(self, from_kw: Floats, span_ms: int) -> GeneratorState:
        low_kw, high_kw = np.zeros(len(from_kw)), np.zeros(len(from_kw))
        _find_ramp_limits(self._units.table, from_kw, span_ms / MINUTE_MS, low_kw, high_kw)
        return GeneratorState(low_kw, high_kw)


@in_place_kernel
def _find_ramp_limits(units: Table, from_kw: Floats, minutes: float, low_kw: Out, high_kw: Out) -> None:
    for row, unit in enumerate(units):
        if unit.is_generator:
            ramp_kw = unit.ramp_kw_per_min * minutes
            high_kw[row] = min(max(from_kw[row] + ramp_kw, unit.min_kw), unit.kw)
            low_kw[row] = min(max(from_kw[row] - ramp_kw, unit.min_kw), high_kw[row])


@helper
def window_kw(
    unit: Any, setpoint_kw: float, ramp_low_kw: float, ramp_high_kw: float, fuelled_kw: float
) -> tuple[float, float, float]:
    """A unit's output, and its lowest and highest under droop. Only droop takes a generator above its ramp."""
    high_kw = min(max(fuelled_kw, unit.min_kw), unit.kw if unit.grid_forming else ramp_high_kw)
    p_kw = min(max(setpoint_kw, ramp_low_kw), ramp_high_kw)
    return min(p_kw, high_kw), unit.min_kw, high_kw


def response(units: Units, p_kw: Floats) -> Response:
    """Every rotor gives inertia, but only a grid-forming generator's governor follows the frequency."""
    return Response(
        low_kw=np.where(units.grid_forming, units.min_kw, p_kw),
        high_kw=np.where(units.grid_forming, units.kw, p_kw),
        peak_kw=units.kva * units.overload,
        gain_kw=units.kw * (units.grid_forming / units.droop),
        response_s=units.response_s,
        momentum_kws=2 * units.inertia_s * units.kw,
    )

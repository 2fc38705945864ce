"""The flexibility that a microgrid has left at an operating point (Piao, Tables 1 and 2, and equation 10)."""

import numpy as np

from simulators.arrays import Bools, Floats, Ints, Table
from simulators.der import storage
from simulators.kernels import threaded_kernel
from simulators.plant import Plant, Units

# Piao's time slot: how long a response must be held.
SLOT_H = 0.25
DIMENSIONS = ("ramp_up_kw_per_min", "ramp_down_kw_per_min", "up_kw", "down_kw", "up_kwh", "down_kwh")
IDLE_KW = 1e-3


def of_units(units: Units, p_kw: Floats, online: Bools, soc: Floats, slot_h: float = SLOT_H) -> Floats:
    """A table for each of the `DIMENSIONS`, shaped like `p_kw`, which has a row for each step.

    A unit with no ramp limit takes a minute.
    """
    return _of_units(units.table, p_kw, np.broadcast_to(online, p_kw.shape), np.broadcast_to(soc, p_kw.shape), slot_h)


@threaded_kernel
def _of_units(units: Table, p_kw: Floats, online: Bools, soc: Floats, slot_h: float) -> Floats:
    found = np.zeros((len(DIMENSIONS), len(p_kw), len(units)))
    for step in range(len(p_kw)):
        for row, unit in enumerate(units):
            if not (online[step, row] and (unit.is_generator or unit.is_storage)):
                continue
            low_kw, high_kw = unit.min_kw, unit.kw
            if unit.is_storage:
                absorbable_kwh, deliverable_kwh = storage.room_kwh(unit, soc[step, row])
                low_kw, high_kw = storage.range_kw(unit.charge_kw, unit.kw, absorbable_kwh, deliverable_kwh, slot_h)
            ramp_kw_per_min = unit.ramp_kw_per_min if np.isfinite(unit.ramp_kw_per_min) else unit.kw
            for way, room_kw in enumerate((high_kw - p_kw[step, row], p_kw[step, row] - low_kw)):
                found[way, step, row] = ramp_kw_per_min * (room_kw > IDLE_KW)
                found[2 + way, step, row] = max(room_kw, 0.0)
                found[4 + way, step, row] = max(room_kw, 0.0) * slot_h
    return found


def of_loads(up_kw: Floats, down_kw: Floats, slot_h: float = SLOT_H) -> Floats:
    """As `of_units`, for controllable load, which moves through its whole range in a minute."""
    return np.array([up_kw, down_kw, up_kw, down_kw, up_kw * slot_h, down_kw * slot_h])


def remaining(
    plant: Plant,
    microgrid: Ints,
    p_kw: Floats,
    online: Bools,
    soc: Floats,
    curtailable_kw: Floats,
    curtailed_kw: Floats,
) -> dict[str, Floats]:
    """What each microgrid of a run has left, by column name, with a row for each step and a column a microgrid.

    Every array has a row for each step. `curtailable_kw` is the controllable part of each load that is on.
    """
    count, load_bus = len(plant.microgrid_names), plant.loads.bus
    up_kw = by_microgrid(microgrid, count, load_bus, np.maximum(curtailable_kw - curtailed_kw, 0))
    loads = of_loads(up_kw, by_microgrid(microgrid, count, load_bus, curtailed_kw))
    units = of_units(plant.units, p_kw, online, soc)
    return {
        f"flexibility_{name}": by_microgrid(microgrid, count, plant.units.bus, of_unit) + of_load
        for name, of_unit, of_load in zip(DIMENSIONS, units, loads, strict=True)
    }


@threaded_kernel
def by_microgrid(microgrid: Ints, count: int, bus: Ints, values: Floats) -> Floats:
    """In each step, the totals of things at these buses. `microgrid` and `values` have a row for each step."""
    totals = np.zeros((len(values), count))
    for step in range(len(values)):
        for column in range(len(bus)):
            totals[step, microgrid[step, bus[column]]] += values[step, column]
    return totals

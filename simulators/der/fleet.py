"""All kinds of unit together, as the power flow and the frequency transient take them. A new kind is added here."""

import numpy as np

from simulators.arrays import Floats, Table
from simulators.der import fuel, generator, renewable, storage
from simulators.der.response import Response
from simulators.interface import StorageState
from simulators.kernels import Out, in_place_kernel
from simulators.messages import Conditions
from simulators.plant import Units
from simulators.powerflow.droop import Window


def window(units: Units, conditions: Conditions, setpoint_kw: Floats, hours: float) -> Window:
    """What each unit makes of its set-point in a step of so many hours, and how far droop can move it."""
    stores, ramps = conditions.storage, conditions.generators
    fuelled_kw = fuel.lasting_kw(units, conditions.fuel_l, hours) if units.has_tanks else units.kw
    stored = stores.charge_kw, stores.discharge_kw, stores.absorbable_kwh, stores.deliverable_kwh
    others_kw = ramps.low_kw, ramps.high_kw, fuelled_kw, conditions.available_kw
    windows_kw = np.empty((3, len(setpoint_kw)))
    _find_windows(units.table, setpoint_kw, *stored, *others_kw, hours, windows_kw)
    return Window(windows_kw[0], windows_kw[1], windows_kw[2])


@in_place_kernel
def _find_windows(
    units: Table,
    setpoint_kw: Floats,
    charge_kw: Floats,
    discharge_kw: Floats,
    absorbable_kwh: Floats,
    deliverable_kwh: Floats,
    ramp_low_kw: Floats,
    ramp_high_kw: Floats,
    fuelled_kw: Floats,
    available_kw: Floats,
    hours: float,
    windows_kw: Out,
) -> None:
    """The three fields of a `Window`, a row each."""
    for row, unit in enumerate(units):
        if unit.is_generator:
            found_kw = generator.window_kw(unit, setpoint_kw[row], ramp_low_kw[row], ramp_high_kw[row], fuelled_kw[row])
        elif unit.is_renewable:
            found_kw = renewable.window_kw(setpoint_kw[row], available_kw[row])
        else:
            range_kw = storage.range_kw(
                charge_kw[row], discharge_kw[row], absorbable_kwh[row], deliverable_kwh[row], hours
            )
            found_kw = storage.window_kw(setpoint_kw[row], *range_kw)
        windows_kw[0, row], windows_kw[1, row], windows_kw[2, row] = found_kw


def response(units: Units, stored: StorageState, p_kw: Floats, hours: float) -> Response:
    """How each unit answers a change in frequency, in a transient of so many hours.

    One that does not form the grid heads for `p_kw`.
    """
    by_kind = (
        storage.response(units, stored, p_kw, hours),
        renewable.response(units, p_kw),
        generator.response(units, p_kw),
    )
    of_storage, of_renewables, of_generators = np.array(by_kind, float)
    return Response(*np.where(units.is_storage, of_storage, np.where(units.is_renewable, of_renewables, of_generators)))

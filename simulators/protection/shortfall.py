"""What protection does to an island whose settled state cannot balance."""

from dataclasses import dataclass

import numpy as np

from simulators.arrays import Bools, Floats, Ints, Phasors
from simulators.interface import Event
from simulators.network import wording
from simulators.plant import Loads, Plant
from simulators.powerflow.flow import Flow
from simulators.powerflow.phases import can_form
from simulators.powerflow.unbalanced import PhaseOutput

# A load is shed for a phase only if this share of it, or more, comes off that phase of the unit.
LEAST_RELIEF = 0.02


@dataclass(eq=False, slots=True)
class Connected:
    """What is still on in a step. Protection clears entries of these masks."""

    loads: Bools
    units: Bools
    parts: Bools


def protect(plant: Plant, connected: Connected, flow: Flow, served_kw: Floats, served_kvar: Floats) -> list[Event]:
    """Take one measure in each island whose units are beyond a limit. None is taken if the flow can stand."""
    overloaded = [output for output in flow.phase_outputs if output.loading > 1]
    if not (overloaded or flow.is_short):
        return []
    of_bus, load_kva = flow.parts.of_bus, served_kw + 1j * served_kvar
    measures = {
        part: _relieve(plant, connected, of_bus == part, part, flow.short_kva[part], load_kva)
        for part in np.flatnonzero(flow.short_kva).tolist()
    }
    for output in sorted(overloaded, key=lambda output: -output.loading):
        part = int(of_bus[plant.units.bus[output.former.unit]])
        if part not in measures:
            measures[part] = _relieve_phase(plant, connected, flow, part, output, load_kva)
    return list(measures.values())


def _relieve_phase(
    plant: Plant, connected: Connected, flow: Flow, part: int, output: PhaseOutput, load_kva: Phasors
) -> Event:
    """Shed the loads that weigh on a unit's overloaded phase, by stage. If there are none, the unit trips."""
    loads, name = plant.loads, plant.units.name[output.former.unit]
    per_kva = flow.sensitivity.shared_by_units(plant.units, part, output.relief(flow.sensitivity)).of_load[loads.bus]
    relief = (per_kva * load_kva.conj()).real
    limit_kva = output.former.connection.phase_kva
    rows = np.flatnonzero(loads.sheddable & (relief * limit_kva > LEAST_RELIEF * np.abs(load_kva)))
    state = f"{output.loading * limit_kva:.1f} kVA on one phase, where it can carry {limit_kva:.1f}"
    if not len(rows):
        connected.units[output.former.unit] = False
        buses = flow.parts.of_bus == part
        if (connected.units & can_form(plant, flow.parts) & buses[plant.units.bus]).any():
            return Event("protection", name, f"tripped: it has {state}")
        connected.parts[part] = False
        reason = f"{name} has {state}, and no load that would help is left to shed"
        return Event("collapse", wording.buses(plant.network, buses), reason)
    rows = _shed_by_stage(loads, connected, rows, relief, output.loading - 1)
    return Event("protection", wording.listed(loads.name, rows), f"load shed: {name} has {state}")


def _shed_by_stage(loads: Loads, connected: Connected, rows: Ints, relief: Floats, needed: float) -> Ints:
    """Shed of these loads until their `relief` is enough: the earliest stage first, then the cheapest and smallest."""
    rows = rows[np.lexsort((relief[rows], loads.cost_per_kw[rows], loads.stage[rows]))]
    rows = rows[: np.cumsum(relief[rows]).searchsorted(needed) + 1]
    connected.loads[rows] = False
    return rows


def _relieve(
    plant: Plant, connected: Connected, buses: Bools, part: int, short_kva: complex, load_kva: Phasors
) -> Event:
    """Take one measure: trip a generator whose minimum is too much, shed load by stage, or let the island collapse.

    `short_kva` is what its units would have to give beyond their limits, and `load_kva` what each load takes.
    """
    loads, units = plant.loads, plant.units
    if short_kva.real < 0:
        lowest_kw = units.min_kw * (connected.units & buses[units.bus])
        if lowest_kw.any():
            unit = lowest_kw.argmax()
            connected.units[unit] = False
            return Event("protection", units.name[unit], f"tripped: its island has {-short_kva.real:.0f} kW too much")

    if short_kva.real:
        relief, needed, amount = load_kva.real, short_kva.real, f"{abs(short_kva.real):.1f} kW"
    else:
        relief, needed = load_kva.imag * np.sign(short_kva.imag), abs(short_kva.imag)
        amount = f"{needed:.1f} kvar"
    rows = np.flatnonzero(buses[loads.bus] & loads.sheddable & (relief > 0))
    if needed < 0 or not len(rows):
        connected.parts[part] = False
        is_surplus = (short_kva.real or short_kva.imag) < 0
        why = "too much, which shedding cannot cure" if is_surplus else "too little, and no load is left to shed"
        return Event("collapse", wording.buses(plant.network, buses), f"its island has {amount} {why}")

    rows = _shed_by_stage(loads, connected, rows, relief, needed)
    reason = f"load shed: its island's units are {amount} beyond their limits"
    return Event("protection", wording.listed(loads.name, rows), reason)

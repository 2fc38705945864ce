"""Units that hold the voltage of their bus, and what becomes of them when their reactive power runs out."""

import math
from typing import Any

from simulators.arrays import Ints, Phasors, Table
from simulators.kernels import inner
from simulators.powerflow.compiled.sparse import squared, times

# An island's units are held to their ratings once its need for reactive power is known to this share of them.
SETTLED_SHARE = 0.01
NEGLIGIBLE_KVAR = 1e-3


@inner
def hold_voltages(nodes: Table, units: Table, islands: Table, v_pu: Phasors) -> None:
    """Mark the nodes that units hold, and bring each to the voltage of its island's reference or of its first unit."""
    for row in range(len(units)):
        node = nodes[units[row].node]
        if node.holder_count:
            node.held_pu, node.holder_count, node.holder_kvar = 0.0, 0, 0.0
    for row in range(len(units)):
        unit = units[row]
        if not unit.is_holding:
            continue
        node = nodes[unit.node]
        if not node.holder_count:
            node.held_pu = units[islands[node.island].reference].vm_pu if node.is_fixed else unit.vm_pu
            v_pu[unit.node] = times(v_pu[unit.node], node.held_pu / math.sqrt(squared(v_pu[unit.node])))
        node.holder_count += 1
        node.holder_kvar += unit.rating_kvar


@inner
def read_outputs(nodes: Table, units: Table, supplied_kva: Phasors) -> None:
    """Share the reactive power that held each node among the holding units there, by their ratings."""
    for row in range(len(units)):
        unit = units[row]
        if unit.is_holding:
            node = nodes[unit.node]
            portion = unit.rating_kvar / node.holder_kvar if node.holder_kvar > 0 else 1 / node.holder_count
            unit.q_kvar = supplied_kva[unit.node].imag * portion


@inner
def limit_on_grid(nodes: Table, units: Table, supplied_kva: Phasors) -> bool:
    """Leave the units of each bus that is out of reactive power at their limit, and return whether there were any."""
    is_changed = False
    for row in range(len(units)):
        unit = units[row]
        bus_kvar = supplied_kva[unit.node].imag
        if unit.is_holding and not unit.is_islanded and abs(bus_kvar) > nodes[unit.node].holder_kvar:
            unit.is_holding = False
            unit.q_kvar = math.copysign(unit.rating_kvar, bus_kvar)
            is_changed = True
    return is_changed


@inner
def limit_island(island: Any, rows: Ints, nodes: Table, units: Table, change_kvar: float) -> bool:
    """Let the island's units that are beyond their ratings give up their voltage, and return whether any did."""
    rating_kvar = 0.0
    for place in range(len(rows)):
        rating_kvar += units[rows[place]].rating_kvar
    if abs(change_kvar) > SETTLED_SHARE * rating_kvar + NEGLIGIBLE_KVAR:
        return False
    if _is_spent(units[island.reference]):
        _pass_reference(island, rows, nodes, units)
    reference = units[island.reference]
    is_any_spent = False
    is_changed = False
    for place in range(len(rows)):
        unit = units[rows[place]]
        is_any_spent |= _is_spent(unit)
        if _is_spent(unit) and unit.node != reference.node:
            unit.is_holding = False
            unit.side = 1 if unit.q_kvar > 0 else -1
            is_changed = True
    if is_changed or not is_any_spent:
        return is_changed
    # Only the reference is left. Units at their opposite limit would fight it, so they share by rating instead.
    for place in range(len(rows)):
        unit = units[rows[place]]
        if unit.side * reference.q_kvar < 0:
            unit.side = 0
            is_changed = True
    return is_changed


@inner
def _is_spent(unit: Any) -> bool:
    return unit.is_holding and unit.rating_kvar - abs(unit.q_kvar) < -NEGLIGIBLE_KVAR


@inner
def _pass_reference(island: Any, rows: Ints, nodes: Table, units: Table) -> None:
    """Give the reference's place to the holding unit with most room, if one is within its rating."""
    nodes[units[island.reference].node].is_fixed = False
    most_kvar = -math.inf
    for place in range(len(rows)):
        unit = units[rows[place]]
        room_kvar = unit.rating_kvar - abs(unit.q_kvar)
        if unit.is_holding and not _is_spent(unit) and room_kvar > most_kvar:
            island.reference = rows[place]
            most_kvar = room_kvar
    nodes[units[island.reference].node].is_fixed = True


@inner
def cut_to_ratings(rows: Ints, units: Table) -> float:
    """Bring these units within their reactive ratings, and return what they then lack."""
    lack_kvar = 0.0
    for place in range(len(rows)):
        unit = units[rows[place]]
        within_kvar = min(max(unit.q_kvar, -unit.rating_kvar), unit.rating_kvar)
        lack_kvar += unit.q_kvar - within_kvar
        unit.q_kvar = within_kvar
    return lack_kvar

"""The EMS's orders and dispatch of one moment, as the one action that comes nearest to them for a whole step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from controllers.custom.action import Action
from controllers.custom.desk import ControlDesk
from controllers.custom.names import names_of
from simulators.arrays import Bools, clip
from simulators.interface import Dispatch, Observation, Ordered, Orders, Status
from simulators.network.devices import conducting
from simulators.plant import Plant


def once_isolated(orders: Sequence[Orders], observation: Observation) -> Observation | None:
    """What will be observed when these orders have isolated a fault, if that is what they are doing."""
    switches, status = _switches(orders), observation.status
    if not (status.switching and status.faulted.any() and switches) or any(switches.values()):
        return None
    opening = np.isin(np.arange(len(status.closed)), list(switches))
    ends_closed = status.ends_closed & ~(opening & status.movable)
    opened = structs.replace(
        status, revision=status.revision + 1, closed=conducting(ends_closed), ends_closed=ends_closed, switching=False
    )
    return structs.replace(observation, status=opened)


def as_action(
    plant: Plant, orders: Sequence[Orders], observation: Observation, dispatch: Dispatch, desk: ControlDesk
) -> Action:
    """`observation` is the one that the dispatch answers."""
    names, units, loads, status = names_of(plant), plant.units, plant.loads, observation.status
    switches = _switches(orders)
    closed = status.closed.copy()
    moving = desk.awaited | switches
    closed[list(moving)] = list(moving.values())
    now, after = status.parts(plant.network), status.parts(plant.network, closed)
    is_live = now.on_grid.copy()
    is_live[now.of_bus[units.bus[dispatch.online & units.grid_forming]]] = True
    live = is_live[now.of_bus]
    # The EMS looks again as soon as a switch has moved. An action cannot, so it provides for that now.
    joins_grid = after.on_grid[after.of_bus]
    joins_island = np.isin(after.of_bus, after.of_bus[live]) & ~joins_grid
    shed = ~dispatch.load_on & loads.sheddable & (live | joins_island)[loads.bus]
    shed &= ~(joins_grid & ~live)[loads.bus]

    going = status.running | status.starting
    stays_dead = units.grid_forming & ~(live | joins_grid)[units.bus]
    dispatchable = ~units.is_renewable & _free(status, Ordered.RUNNING, len(units))
    standby = dispatchable & going & stays_dead & units.is_generator
    start = dispatchable & going & ~stays_dead
    p_kw = np.where(dispatch.online, dispatch.p_kw, np.where(units.is_renewable, np.inf, 0.0))
    sets_voltage = ~units.holds_voltage & units.grid_forming
    may_switch = _free(status, Ordered.LOAD_ON, len(loads))
    blocks = np.ones(len(loads), np.int64) if dispatch.pickup_blocks is None else dispatch.pickup_blocks
    return Action(
        setpoints_kw=_values(
            names.units, clip(p_kw, -units.charge_kw, units.kw), _free(status, Ordered.KW, len(units))
        ),
        shed=_listed(names.loads, shed & may_switch),
        switches={names.switches[row]: is_closed for row, is_closed in switches.items() if status.pinned[row] < 0},
        setpoints_kvar=_values(
            names.units,
            clip(dispatch.q_kvar, -units.kvar, units.kvar),
            ~units.holds_voltage & _free(status, Ordered.KVAR, len(units)),
        ),
        island_vm_pu=_values(
            names.units, dispatch.island_vm_pu, sets_voltage & _free(status, Ordered.VM_PU, len(units))
        ),
        start=_listed(names.units, start),
        stop=_listed(names.units, dispatchable & ~start & ~standby),
        standby=_listed(names.units, standby),
        restore=_listed(names.loads, desk.dropped & dispatch.load_on & live[loads.bus] & may_switch),
        curtail_kw=_values(
            names.loads,
            np.maximum(dispatch.curtailed_kw, 0),
            (loads.controllable > 0) & _free(status, Ordered.CURTAILED_KW, len(loads)),
        ),
        pickup_blocks=_values(names.loads, blocks, blocks > 1),
    )


def _switches(orders: Sequence[Orders]) -> dict[int, bool]:
    switches: dict[int, bool] = {}
    for order in orders:
        if order.switching:
            switches |= dict.fromkeys(order.switching.opens, False) | dict.fromkeys(order.switching.closes, True)
    return switches


def _free(status: Status, quantity: Ordered, count: int) -> Bools:
    """The rows that no operator holds."""
    free = np.ones(count, bool)
    free[[order.row for order in status.operator_orders if order.quantity == quantity]] = False
    return free


def _listed(names: Sequence[str], marked: Bools) -> list[str]:
    return [names[row] for row in np.flatnonzero(marked).tolist()]


def _values(names: Sequence[str], values: NDArray[Any], marked: Bools) -> dict[str, Any]:
    return dict(zip(_listed(names, marked), values[marked].tolist(), strict=True))

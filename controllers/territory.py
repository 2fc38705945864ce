"""Which microgrid each bus belongs to, as switches move and as flows change."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from controllers.partitioning import spectral
from simulators.arrays import Bools, Floats, Ints, sum_by
from simulators.network.topology import connected
from simulators.plant import Plant
from simulators.signals import Conditions


def handed_over(plant: Plant, drawn: Ints, closed: Bools, linked: Bools) -> Ints:
    """A piece that open switches part from its microgrid joins a neighbour that it is still connected to.

    The name stays with the piece that has the most grid-forming power, or else the most buses.
    """
    network, units = plant.network, plant.units
    from_bus, to_bus, closed = network.branches.from_bus, network.branches.to_bus, closed[: network.branch_count]
    piece = connected(network, closed & (drawn[from_bus] == drawn[to_bus]))
    count = int(piece.max()) + 1
    owner = np.zeros(count, np.int64)
    owner[piece] = drawn
    forming_kw = sum_by(piece[units.bus], units.kw * units.grid_forming, count)
    strongest_first = np.lexsort((-np.bincount(piece), -forming_kw))
    settled = ~linked[owner]
    settled[strongest_first[np.unique(owner[strongest_first], return_index=True)[1]]] = True
    crossing = closed & (piece[from_bus] != piece[to_bus])
    neighbours = list(zip(piece[from_bus[crossing]].tolist(), piece[to_bus[crossing]].tolist(), strict=True))
    neighbours += [pair[::-1] for pair in neighbours]
    while adoption := next(((a, b) for a, b in neighbours if settled[a] and linked[owner[a]] and not settled[b]), None):
        owner[adoption[1]], settled[adoption[1]] = owner[adoption[0]], True
    return owner[piece]


def exchange_kw(plant: Plant, microgrid: Ints, flow_kw: Floats) -> float:
    """The power that crosses boundaries, in either direction."""
    return float(np.abs(flow_kw) @ plant.boundaries(microgrid)[: len(flow_kw)])


def redrawn(plant: Plant, conditions: Conditions, flow_kw: Floats) -> Ints | None:
    """Zhu's partition of the live flows, each part under the planned name that it overlaps most; if there is one."""
    network, status, count = plant.network, conditions.status, len(plant.microgrid_names)
    demand_kw = sum_by(plant.loads.bus, conditions.demand_kw, network.bus_count)
    capacity_kw = conditions.available_kw * status.in_service
    labels = spectral.redraw(plant, flow_kw, status.closed, plant.switchable, demand_kw, capacity_kw, count)
    if labels is None:
        return None
    overlap = np.bincount(labels * count + plant.microgrid, minlength=count**2).reshape(count, count)
    return linear_sum_assignment(overlap, maximize=True)[1][labels].astype(np.int64)

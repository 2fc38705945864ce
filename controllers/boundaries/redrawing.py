"""Which microgrid each bus belongs to, as switches move and as flows change."""

import heapq

import numpy as np
from scipy.optimize import linear_sum_assignment

from controllers.boundaries import spectral
from controllers.boundaries.graph import Graph, first_members, part_count
from controllers.boundaries.rules import supply_rules
from simulators.arrays import Bools, Floats, Ints, sum_by
from simulators.interface import Observation
from simulators.network.topology import connected
from simulators.plant import Plant


def handed_over(plant: Plant, drawn: Ints, closed: Bools, linked: Bools) -> Ints:
    """A piece that open switches part from its microgrid joins a neighbour that it is still connected to.

    The name stays with the piece that has the most grid-forming power, or else the most buses.
    """
    network = plant.network
    units = plant.units
    from_bus = network.branches.from_bus
    to_bus = network.branches.to_bus
    closed = closed[: network.branch_count]
    within_microgrid = drawn[from_bus] == drawn[to_bus]
    piece = connected(network, closed & within_microgrid)
    count = part_count(piece)
    owner = np.zeros(count, np.int64)
    owner[piece] = drawn

    forming_kw = sum_by(piece[units.bus], units.kw * units.grid_forming, count)
    strongest_first = np.lexsort((-np.bincount(piece), -forming_kw))
    keeps_name = strongest_first[first_members(owner[strongest_first])]
    settled = ~linked[owner]
    settled[keeps_name] = True

    crossing = closed & (piece[from_bus] != piece[to_bus])
    neighbours = np.c_[piece[from_bus], piece[to_bus]][crossing].tolist()
    neighbours += [pair[::-1] for pair in neighbours]
    while True:
        for host, guest in neighbours:
            if settled[host] and linked[owner[host]] and not settled[guest]:
                owner[guest] = owner[host]
                settled[guest] = True
                break
        else:
            return owner[piece]


def exchange_kw(plant: Plant, microgrid: Ints, flow_kw: Floats) -> float:
    """The power that crosses boundaries, in either direction."""
    return float(np.abs(flow_kw) @ plant.boundaries(microgrid)[: len(flow_kw)])


def redrawn(plant: Plant, observation: Observation, flow_kw: Floats) -> Ints | None:
    """Zhu's partition of the live flows, each part under the planned name that it overlaps most; if there is one.

    A boundary may move, but each microgrid keeps some of its planned buses.
    """
    network = plant.network
    closed = observation.status.closed
    count = len(plant.microgrid_names)
    demand_kw = sum_by(plant.loads.bus, observation.demand_kw, network.bus_count)
    capacity_kw = observation.available_kw * observation.status.in_service
    labels = spectral.redraw(plant, flow_kw, closed, plant.switchable, demand_kw, capacity_kw, count)
    if labels is None:
        return None
    overlap = np.zeros((count, count), np.int64)
    np.add.at(overlap, (labels, plant.microgrid), 1)
    parts, names = linear_sum_assignment(overlap, maximize=True)
    if overlap[parts, names].all():
        return names[labels].astype(np.int64)

    # Some microgrid would lose all of its planned buses, so each grows from its home instead.
    graph = spectral.sections_of(network, closed, plant.switchable)
    part_of_node = np.zeros(graph.size, np.int64)
    part_of_node[graph.of_bus] = labels
    homes = graph.of_bus[_homes(plant)]
    edge_kw = graph.on_edges(np.abs(flow_kw))
    grown = _grown(graph, homes, graph.crossing(part_of_node), edge_kw)
    if (grown < 0).any() or len(np.unique(grown)) != count:
        return None
    rules = supply_rules(graph, plant, demand_kw, capacity_kw)
    return grown[graph.of_bus] if rules.met_by(grown) else None


def _homes(plant: Plant) -> Ints:
    """Each planned microgrid's bus with the most grid-forming power, or else with the most load."""
    units = plant.units
    forming_kw = sum_by(units.bus, units.kw * units.grid_forming, plant.network.bus_count)
    order = np.lexsort((-plant.network.buses.load_kw, -forming_kw))
    return order[first_members(plant.microgrid[order])]


def _grown(graph: Graph, homes: Ints, is_cut: Bools, flow_kw: Floats) -> Ints:
    """Each microgrid spreads from its home along the heaviest flows, and crosses one of the cuts only if it must."""
    owner = np.full(graph.size, -1)
    frontier = [(False, -np.inf, node, name) for name, node in enumerate(homes.tolist())]
    heapq.heapify(frontier)
    while frontier:
        *_, node, name = heapq.heappop(frontier)
        if owner[node] < 0:
            owner[node] = name
            for other, edge in graph.neighbours[node]:
                heapq.heappush(frontier, (bool(is_cut[edge]), -flow_kw[edge], other, name))
    return owner

"""Zhu's spectral k-way partition, and the search that merges its parts until each can stand alone (section 2.1)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controllers.boundaries.graph import Graph, grouped, in_order, part_count, sections
from controllers.boundaries.rules import FORMERS, SPARE_KW, PartitionRules, supply_rules
from simulators.arrays import Bools, Floats, Ints, clip
from simulators.network.model import Network
from simulators.plant import Plant

DENSE_NODES = 300
# An idle branch still joins its ends. Without this share of the largest flow, the eigenvectors would be arbitrary.
IDLE_SHARE = 1e-9
# When the k-way parts cannot be merged into a valid answer, finer ones are tried: this many more.
FINER = (0, 1, 2, 4)


def eigenvectors(graph: Graph, flow_kw: Floats, count: int) -> Floats:
    """Those of the flow-weighted Laplacian with the smallest eigenvalues, the constant one too (Zhu, eqs. 2 to 4)."""
    largest_kw = flow_kw.max(initial=0) or 1
    weight = np.maximum(flow_kw / largest_kw, IDLE_SHARE)
    if graph.size <= max(DENSE_NODES, 4 * count):
        dense = np.zeros((graph.size, graph.size))
        dense[*graph.ends] = dense[*graph.ends[::-1]] = weight
        _, vectors = np.linalg.eigh(np.diag(dense.sum(axis=1)) - dense)
        return vectors[:, :count]
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import eigsh

    adjacency = graph.adjacency(weight)
    laplacian = (diags_array(adjacency.sum(axis=1)) - adjacency).tocsc()
    start = np.random.default_rng(0).random(graph.size)
    values, vectors = eigsh(laplacian, count, sigma=-IDLE_SHARE, v0=start)
    return vectors[:, np.argsort(values)]


def on_sphere(vectors: Floats) -> Floats:
    """Each row at unit length (Zhu, eq. 5)."""
    length = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.maximum(length, 1e-300)


def angles(points: Floats, others: Floats) -> Floats:
    """The distances between points on the unit sphere, in radians (Zhu, eqs. 6 and 7)."""
    return np.arccos(clip(points @ others.T, -1, 1))


def k_way(vectors: Floats) -> tuple[Ints, list[int]]:
    """A part for each eigenvector, and the seeds (Zhu, eqs. 8 to 10).

    Each seed is the node farthest from those before, and every node joins its nearest seed. Parts may be scattered.
    """
    points = on_sphere(vectors)
    seeds = [0]
    to_seed = [angles(points, points[0])]
    nearest = to_seed[0]
    for _ in range(1, vectors.shape[1]):
        seeds.append(int(nearest.argmax()))
        to_seed.append(angles(points, points[seeds[-1]]))
        nearest = np.minimum(nearest, to_seed[-1])
    return np.argmin(to_seed, axis=0), seeds


@dataclass(frozen=True, eq=False)
class State:
    """One way to merge the parts."""

    labels: Ints
    violation: float
    reserve_kw: float


def reserve_kw(labels: Ints, spare_kw: Floats, weight: Floats) -> float:
    """Each part's capacity less its demand, averaged by its share of `weight` (Zhu, eqs. 12 and 13)."""
    part_spare_kw = np.bincount(labels, spare_kw)
    part_weight = np.bincount(labels, weight)
    return float(part_spare_kw @ part_weight / (weight.sum() or 1))


def merges(
    graph: Graph, labels: Ints, rules: PartitionRules, weight: Floats, fewest: int, width: int
) -> Iterator[list[State]]:
    """Breadth first: the states at each number of parts, down to `fewest`, the best first (Zhu, section 2.1.2).

    A level keeps its `width` best states, so the search is complete only while no level is wider.
    """
    count = part_count(labels)
    has = rules.totals(labels)
    weight = grouped(labels, weight, count)
    cut_ends = graph.ends[:, graph.crossing(labels)]
    touching = {(one, other) for one, other in labels[cut_ends].T.tolist()}
    # A state gives each of the first parts the lowest label among those that it is merged with.
    level = {tuple(range(count))}
    for parts in range(count, fewest - 1, -1):
        states = np.array(sorted(level))
        violation, reserve = _scores(states, rules, has, weight)
        kept = np.lexsort((-reserve, violation))[:width]
        yield [State(states[row][labels], violation[row], reserve[row]) for row in kept]
        if parts == fewest:
            return
        level = _next_level(states[kept].tolist(), touching)
        if not level:
            return


def _scores(states: Ints, rules: PartitionRules, has: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Each state's violation of the rules, and its reserve score in kW."""
    state_count, count = states.shape
    slot = states + count * np.arange(state_count)[:, None]
    values = np.concatenate([np.column_stack([has, weight])] * state_count)
    totals = grouped(slot.ravel(), values, states.size).reshape(state_count, count, -1)
    in_use = states == np.arange(count)
    violation = rules.violation(totals[..., :-1]) * in_use
    weighted_kw = totals[..., SPARE_KW] * totals[..., -1]
    return violation.sum(axis=1), weighted_kw.sum(axis=1) / (weight.sum() or 1)


def _next_level(states: list[list[int]], touching: set[tuple[int, int]]) -> set[tuple[int, ...]]:
    """The states that one more merger of neighbours leads to."""
    level = set()
    for state in states:
        pairs = {tuple(sorted((state[one], state[other]))) for one, other in touching}
        for low, high in pairs:
            if low != high:
                level.add(tuple(low if part == high else part for part in state))
    return level


def spectral(
    graph: Graph, flow_kw: Floats, rules: PartitionRules, weight: Floats, count: int, first_k: int = 0, width: int = 256
) -> State:
    """The merger into `count` connected parts with the best reserve score or, failing that, the least violation."""
    least_k = max(count, first_k)
    tried = sorted({min(least_k + more, graph.size) for more in FINER})
    vectors = eigenvectors(graph, flow_kw, tried[-1])
    found = []
    for k in tried:
        scattered, _ = k_way(vectors[:, :k])
        parts = graph.pieces(scattered)
        reached = part_count(parts)
        # The work of a level grows with the square of the parts.
        level_width = max(1, width * 64 // max(reached, 8) ** 2)
        *_, last_level = merges(graph, parts, rules, weight, min(count, reached), level_width)
        best = last_level[0]
        violation = best.violation + max(count - reached, 0)
        found.append(State(in_order(best.labels), violation, best.reserve_kw))
        if not violation:
            break
    return min(found, key=lambda state: state.violation)


def redraw(
    plant: Plant, flow_kw: Floats, closed: Bools, switchable: Bools, demand_kw: Floats, capacity_kw: Floats, count: int
) -> Ints | None:
    """Each bus's microgrid, drawn from live flows, or None if the search finds no valid partition.

    Each of the `count` microgrids is connected through closed branches, is bounded by switchable ones, and has a
    grid-forming unit and capacity for its demand. Flows and masks run over branches or over switches.
    """
    graph = sections_of(plant.network, closed, switchable)
    rules = supply_rules(graph, plant, demand_kw, capacity_kw)
    most = np.count_nonzero(rules.has[:, FORMERS])
    if not graph.component_count <= count <= most or not rules.met_by(graph.component):
        return None
    edge_kw = graph.on_edges(np.abs(flow_kw))
    state = spectral(graph, edge_kw, rules, graph.on_nodes(demand_kw), count, width=16)
    return None if state.violation else state.labels[graph.of_bus]


def sections_of(network: Network, closed: Bools, switchable: Bools) -> Graph:
    """As `sections`, but kept, since the switches seldom move between one drawing and the next."""
    return _sections(network, closed.tobytes(), switchable.tobytes())


@lru_cache(maxsize=4)
def _sections(network: Network, *masks: bytes) -> Graph:
    return sections(network, *(np.frombuffer(mask, bool) for mask in masks))

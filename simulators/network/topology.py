"""Which buses are connected to which."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from simulators.arrays import Bools, Ints, any_of
from simulators.kernels import inner, kernel
from simulators.network.model import Network


def components(node_count: int, from_node: Ints, to_node: Ints) -> Ints:
    """A label for each node, counted from 0 in the order of each component's first node."""
    return _components(node_count, np.asarray(from_node, np.int64), np.asarray(to_node, np.int64))


@kernel
def _components(node_count: int, from_node: Ints, to_node: Ints) -> Ints:
    """By union-find, in which each node points to an earlier one of its component, or to itself."""
    label = np.empty(node_count, np.int64)
    for node in range(node_count):
        label[node] = node
    for edge in range(len(from_node)):
        one, other = _root(label, from_node[edge]), _root(label, to_node[edge])
        label[max(one, other)] = min(one, other)
    count = 0
    for node in range(node_count):
        if label[node] == node:
            label[node] = count
            count += 1
        else:
            label[node] = label[label[node]]
    return label


@inner
def _root(parent: Ints, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


def connected(network: Network, joined: Bools) -> Ints:
    """Label the buses that the `joined` branches connect. Rows for substation breakers are ignored."""
    joined = joined[: network.branch_count]
    return components(network.bus_count, network.branches.from_bus[joined], network.branches.to_bus[joined])


@dataclass(frozen=True, eq=False)
class Parts:
    """The connected parts of a network in one state of its switches."""

    closed: Bools
    faulted: Bools
    of_bus: Ints
    count: int
    on_grid: Bools
    """For each part: a closed breaker joins it to the upstream grid."""
    has_fault: Bools

    @cached_property
    def all_on_grid(self) -> bool:
        return bool(self.on_grid.all())


def parts_of(network: Network, closed: Bools, faulted: Bools | None = None, ends_closed: Bools | None = None) -> Parts:
    """Masks run over switches. While the same state recurs, so does the same object, which keys caches.

    A fault on an open branch still reaches the buses at which `ends_closed` has it. By default both its ends are open.
    """
    if faulted is None:
        faulted = np.zeros(len(closed), bool)
    reached: tuple[int, ...] = ()
    if ends_closed is not None and any_of(faulted):
        # A branch that is closed now, and is only thought of as open, is thought of as open at both ends.
        hanging = ends_closed & faulted & ~closed & ~ends_closed.all(axis=0)
        reached = tuple(np.array(network.switch_ends)[hanging].tolist())
    return _parts(network, closed.tobytes(), faulted.tobytes(), reached)


@lru_cache(maxsize=256)
def _parts(network: Network, closed_key: bytes, faulted_key: bytes, reached: tuple[int, ...]) -> Parts:
    closed, faulted = np.frombuffer(closed_key, bool), np.frombuffer(faulted_key, bool)
    of_bus = connected(network, closed)
    count = int(of_bus.max()) + 1
    on_grid, has_fault = np.zeros(count, bool), np.zeros(count, bool)
    on_grid[of_bus[network.substations.bus[closed[network.branch_count :]]]] = True
    has_fault[of_bus[network.switch_ends[0][closed & faulted]]] = True
    has_fault[of_bus[list(reached)]] = True
    return Parts(closed, faulted, of_bus, count, on_grid, has_fault)


def off_usual_supply(network: Network, closed: Bools) -> Bools:
    """The buses that reach the grid only through a tie, or not at all."""
    usual = parts_of(network, closed & network.normally_closed)
    return ~usual.on_grid[usual.of_bus]


def makes_new_loop(network: Network, closed: Bools) -> bool:
    """Whether a closed tie lies on a loop or joins two substations. The network's own meshes are allowed."""
    from_node, to_node = network.switch_ends
    own, ties = closed & network.normally_closed, closed & ~network.normally_closed
    if not ties.any():
        return False
    without = components(network.bus_count + 1, from_node[own], to_node[own]).max()
    with_ties = components(network.bus_count + 1, from_node[closed], to_node[closed]).max()
    return bool(without - with_ties < ties.sum())


def on_loop(network: Network, closed: Bools, tie: int) -> Bools:
    """The closed switches on the shortest loop that the tie would make."""
    from_node, to_node = network.switch_ends
    size = network.bus_count + 1
    graph = coo_array((np.ones(closed.sum()), (from_node[closed], to_node[closed])), shape=(size, size))
    parent = breadth_first_order(graph.tocsr(), from_node[tie], directed=False)[1]
    on_path, node = np.zeros(size, bool), to_node[tie]
    while node >= 0:
        on_path[node], node = True, parent[node]
    return closed & on_path[from_node] & on_path[to_node]

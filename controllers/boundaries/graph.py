"""The graph that every method works on: the sections between the branches that may be cut."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, issparse

from simulators.arrays import Bools, Floats, Ints, sum_by
from simulators.kernels import kernel
from simulators.network.model import Network
from simulators.network.topology import components, connected

Matrix = Any
"""Square and symmetric, as a NumPy array or a SciPy sparse one."""


@dataclass(frozen=True, eq=False)
class Tree:
    """A spanning forest in depth-first order, so that the subtree at position `i` is `nodes[i : end[i]]`."""

    nodes: Ints
    end: Ints

    def below(self, values: NDArray[Any]) -> Floats:
        """For each position, the total over its subtree. `values` has a row for each node of the graph."""
        running = np.zeros((len(self.nodes) + 1, *values.shape[1:]))
        np.cumsum(values[self.nodes], axis=0, out=running[1:])
        return running[self.end] - running[:-1]

    def holds(self, positions: Ints) -> Bools:
        """A row for each position, and a column for each of `positions`: it lies in the subtree there."""
        top = np.arange(len(self.nodes))[:, None]
        return (top <= positions) & (positions < self.end[:, None])

    @cached_property
    def parent(self) -> Ints:
        """The position of each position's parent, or -1."""
        parent = []
        path = [-1]
        for position in range(len(self.nodes)):
            while path[-1] >= 0 and self.end[path[-1]] <= position:
                path.pop()
            parent.append(path[-1])
            path.append(position)
        return np.array(parent, np.int64)

    @property
    def roots(self) -> list[int]:
        """The positions that have no parent."""
        return np.flatnonzero(self.parent < 0).tolist()

    def subtree(self, position: int) -> Ints:
        """The nodes at and beneath a position."""
        return self.nodes[position : self.end[position]]

    def labels(self, cuts: Sequence[int]) -> Ints:
        """A label for each node, when the edges above these positions are cut."""
        labels = np.empty(len(self.nodes), np.int64)
        tops = sorted({*cuts, *self.roots})
        for label, top in enumerate(tops):
            labels[self.subtree(top)] = label
        return labels


@dataclass(frozen=True, eq=False)
class Graph:
    """A node is a section: buses that no cut can part. An edge stands for all closed branches between two."""

    of_bus: Ints
    size: int
    ends: Ints
    """Two rows, with a column for each edge."""
    of_branch: Ints
    """Each branch's edge, or -1."""

    def on_nodes(self, per_bus: NDArray[Any]) -> Floats:
        return grouped(self.of_bus, per_bus, self.size)

    def on_edges(self, per_branch: Floats) -> Floats:
        values = per_branch[: len(self.of_branch)]
        # The first group collects the branches that belong to no edge.
        totals = sum_by(self.of_branch + 1, values, self.edge_count + 1)
        return totals[1:]

    def on_pairs(self, between_buses: Matrix) -> Floats:
        return between_groups(self.of_bus, between_buses, self.size)

    def crossing(self, labels: Ints) -> Bools:
        return labels[self.ends[0]] != labels[self.ends[1]]

    def pieces(self, labels: Ints) -> Ints:
        """Labels under which every part is connected: a scattered one falls into its pieces."""
        return components(self.size, *self.ends[:, ~self.crossing(labels)])

    @property
    def edge_count(self) -> int:
        return self.ends.shape[1]

    @cached_property
    def component(self) -> Ints:
        return components(self.size, *self.ends)

    @cached_property
    def component_count(self) -> int:
        return part_count(self.component)

    @cached_property
    def is_radial(self) -> bool:
        return self.edge_count == self.size - self.component_count

    @cached_property
    def neighbours(self) -> list[list[tuple[int, int]]]:
        """For each node: its neighbours, each with the edge that leads there."""
        found: list[list[tuple[int, int]]] = [[] for _ in range(self.size)]
        for edge, (one, other) in enumerate(self.ends.T.tolist()):
            found[one].append((other, edge))
            found[other].append((one, edge))
        return found

    @cached_property
    def tree(self) -> Tree:
        return self.spanning(range(self.size), list(range(self.edge_count)))

    def edge_above(self, position: int) -> int:
        """The edge from a position of `tree` to its parent."""
        node = self.tree.nodes[position]
        parent = self.tree.nodes[self.tree.parent[position]]
        return dict(self.neighbours[node])[parent]

    def adjacency(self, weight: Floats) -> Matrix:
        """The sparse matrix over nodes of a weight on each edge."""
        one, other = self.ends
        return symmetric(self.size, one, other, weight)

    def spanning(self, nodes: Sequence[int], length: Sequence[float]) -> Tree:
        """The shortest forest over these nodes, by Prim's method. Each tree's root is its first node among them."""
        waiting = set(nodes)
        neighbours = self.neighbours
        children: dict[int, list[int]] = {-1: []}
        for root in nodes:
            frontier = [(0.0, root, -1)] if root in waiting else []
            while frontier:
                _, node, parent = heapq.heappop(frontier)
                if node not in waiting:
                    continue
                waiting.remove(node)
                children[parent].append(node)
                children[node] = []
                for other, edge in neighbours[node]:
                    if other in waiting:
                        heapq.heappush(frontier, (length[edge], other, node))
        return _depth_first(children)


def _depth_first(children: dict[int, list[int]]) -> Tree:
    """The roots are the children of -1."""
    order = []
    stack = children[-1][::-1]
    while stack:
        node = stack.pop()
        order.append(node)
        stack += children[node][::-1]
    size: dict[int, int] = {}
    for node in reversed(order):
        size[node] = 1 + sum(size[child] for child in children[node])
    end = [position + size[node] for position, node in enumerate(order)]
    return Tree(np.array(order), np.array(end))


def sections(network: Network, closed: Bools | None = None, may_cut: Bools | None = None) -> Graph:
    """By default the switches are in their normal state, and any branch may be cut."""
    count = network.branch_count
    closed = network.branches.closed if closed is None else closed[:count]
    of_bus = np.arange(network.bus_count)
    if may_cut is not None:
        of_bus = connected(network, closed & ~may_cut[:count])
    size = part_count(of_bus)
    one = of_bus[network.branches.from_bus]
    other = of_bus[network.branches.to_bus]
    joins = closed & (one != other)
    # One number for each pair of nodes, so that parallel branches fall on one edge.
    pair_of_branch = np.minimum(one, other) * size + np.maximum(one, other)
    pairs, edge = np.unique(pair_of_branch[joins], return_inverse=True)
    of_branch = np.full(count, -1)
    of_branch[joins] = edge
    ends = np.array(np.divmod(pairs, size))
    return Graph(of_bus, size, ends, of_branch)


def part_count(labels: Ints) -> int:
    """Of labels that count from 0."""
    return int(labels.max()) + 1


def first_members(labels: Ints) -> Ints:
    """Where each label first occurs, in the order of the labels."""
    return np.unique(labels, return_index=True)[1]


def grouped(group: Ints, values: NDArray[Any], count: int) -> Floats:
    """The total of the rows of `values` in each of `count` groups."""
    if values.ndim == 1:
        return sum_by(group, values, count)
    return _grouped_rows(group, values, count)


@kernel
def _grouped_rows(group: Ints, values: Floats, count: int) -> Floats:
    totals = np.zeros((count, values.shape[1]))
    for row in range(len(values)):
        for column in range(values.shape[1]):
            totals[group[row], column] += values[row, column]
    return totals


def between_groups(group: Ints, matrix: Matrix, count: int) -> Floats:
    """The total of a matrix over each pair of groups."""
    size = len(group)
    member = csr_array((np.ones(size), (group, np.arange(size))), (count, size))
    total = member @ (member @ matrix).T
    return total.toarray() if issparse(total) else total


def symmetric(size: int, one: Ints, other: Ints, weight: Floats) -> Matrix:
    """The sparse matrix of these edge weights. Parallel edges add up."""
    rows = np.r_[one, other]
    columns = np.r_[other, one]
    return csr_array((np.r_[weight, weight], (rows, columns)), (size, size))


def in_order(labels: Ints) -> Ints:
    """The same partition, counted from 0 in the order of each part's first member."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]

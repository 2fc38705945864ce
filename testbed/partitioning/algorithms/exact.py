"""Mixed-integer programmes that prove a partition optimal."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from controllers.boundaries.graph import Graph, Tree, in_order
from controllers.boundaries.rules import BUSES, FORMERS, ROUNDING
from controllers.solvers.linear import Programme
from simulators.arrays import Floats, Ints
from testbed.partitioning.algorithms.front_programme import least_on_tree
from testbed.partitioning.algorithms.problem import Outcome, Problem

RADIAL_NODES = 200
# The most pairs of a node and a possible hub.
RADIAL_CHOICES = 6500
MESHED_CHOICES = 600
BRANCHING_NODES = 500
# Costs are scaled to this span, so that the solver's absolute tolerance of 1e-6 means nothing.
SPAN = 1e4


class _Mixed(Programme):
    def at_most(self, limit: float, *terms: tuple[Ints, float]) -> None:
        """A constraint for each element of the terms' arrays of variables."""
        shapes = [variables.shape for variables, _ in terms]
        rows = self.constraints(np.broadcast_shapes(*shapes), -np.inf, limit)
        for variables, factor in terms:
            self.add(rows, variables, factor)

    def total(self, variables: Ints, value: float) -> None:
        self.add(self.constraints((1,), value, value), variables, 1)

    def search(self) -> tuple[Floats | None, bool]:
        # Presolve saves no time on these, and now and then ends in an error.
        solver = self.loaded(presolve=False)
        return solver.whole(BRANCHING_NODES, gap=0), solver.is_proven


def most_together(problem: Problem, gain: Floats) -> Outcome:
    """On a radial graph, maximise the `gain` of the pairs that share a part.

    Two nodes share a part exactly when the two paths do that are one edge shorter. So only edges need binaries.
    """
    graph = problem.graph
    tree = graph.tree
    if not graph.is_radial or graph.size > RADIAL_NODES:
        return Outcome()

    # The variable of each pair of positions in the tree is 1 if they share a part.
    programme = _Mixed()
    never, always = programme.variables((2,), [0, 1], [0, 1], 0)
    together = np.where(np.eye(graph.size), always, never)
    component = graph.component[tree.nodes]
    first, last = np.nonzero(np.triu(component[:, None] == component, 1))
    pair_gain = gain[tree.nodes[first], tree.nodes[last]]
    cost = -2 * pair_gain * SPAN / problem.objective.span
    is_edge = tree.parent[last] == first
    for pairs, integer in ((is_edge, True), (~is_edge, False)):
        variables = programme.variables(cost[pairs].shape, 0, 1, cost[pairs], integer)
        together[first[pairs], last[pairs]] = variables
    together[last, first] = together[first, last]
    _link_paths(programme, tree, together, first[~is_edge], last[~is_edge])

    children = np.flatnonzero(tree.parent >= 0)
    uncut = together[children, tree.parent[children]]
    if problem.count:
        programme.total(uncut, graph.size - problem.count)
    _keep_rules(programme, problem, together, never)

    values, proven = programme.search()
    if values is None:
        return Outcome(None, proven)
    cuts = children[values[uncut] < 0.5]
    return Outcome(tree.labels(cuts.tolist()), proven)


def _link_paths(programme: _Mixed, tree: Tree, together: Ints, first: Ints, last: Ints) -> None:
    """A path from `first` to `last` is whole exactly when it is whole without either one of its ends."""
    next_towards = np.repeat(tree.parent[:, None], len(tree.nodes), axis=1)
    for child in np.flatnonzero(tree.parent >= 0):
        next_towards[tree.parent[child], child : tree.end[child]] = child
    second = next_towards[first, last]
    before_last = tree.parent[last]
    path = together[first, last]
    head = together[first, before_last]
    tail = together[second, last]
    middle = together[second, before_last]
    programme.at_most(0, (path, 1), (head, -1))
    programme.at_most(0, (path, 1), (tail, -1))
    programme.at_most(0, (head, 1), (tail, 1), (middle, -1), (path, -1))


def _keep_rules(programme: _Mixed, problem: Problem, together: Ints, never: int) -> None:
    """Where a position is cut from its parent, the nodes beneath that share its part must meet the rules."""
    rules = problem.rules
    tree = problem.graph.tree
    size = problem.graph.size
    top, member = np.nonzero(tree.holds(np.arange(size)))
    with_parent = np.where(tree.parent[:, None] >= 0, together[tree.parent], never)
    may_bind = (rules.has < rules.least).any(axis=0)
    for rule in np.flatnonzero(may_bind):
        has = rules.has[tree.nodes, rule]
        least = rules.least[rule]
        rows = programme.constraints((size,), least - ROUNDING, np.inf)
        programme.add(rows[top], together[top, member], has[member])
        programme.add(rows[top], with_parent[top, member], -has[member])
        programme.add(rows, with_parent.diagonal(), least)
        if rule == BUSES:
            part_sizes = programme.constraints((size, 1), least, np.inf)
            programme.add(part_sizes, together, has)


def around_hubs(problem: Problem, hubs: Ints, node_cost: Floats | None, edge_cost: Floats) -> Outcome:
    """Give each node to one of the `hubs` that are in use, at a cost for each node and hub, and each cut edge."""
    graph = problem.graph
    rules = problem.rules
    scale = SPAN / problem.objective.span
    most_choices = RADIAL_CHOICES if graph.is_radial else MESHED_CHOICES
    if not len(hubs) or graph.size * len(hubs) > most_choices:
        return Outcome()
    allowed = graph.component[:, None] == graph.component[hubs]
    if not allowed.any(axis=1).all():
        return Outcome()
    if node_cost is None:
        # Any hub could stand for its part. Letting only the first do so spares the search the copies.
        allowed[hubs] &= np.tri(len(hubs), dtype=bool)
    cost = np.zeros(allowed.shape) if node_cost is None else node_cost * allowed
    if graph.is_radial:
        node, hub, nearer, edge = _towards(graph, hubs)
        # A node that joins a hub keeps the edge that leads there, and every kept edge is one of those.
        cost[node, hub] -= edge_cost[edge]
    programme = _Mixed()
    member = programme.variables(allowed.shape, 0, allowed, cost * scale, integer=True)
    in_use = member[hubs, np.arange(len(hubs))]
    one_hub_each = programme.constraints((graph.size, 1), 1, 1)
    programme.add(one_hub_each, member, 1)
    if problem.count:
        programme.total(in_use, problem.count)
    for has, least in zip(rules.has.T, rules.least, strict=True):
        rows = programme.constraints(hubs.shape, -ROUNDING, np.inf)
        programme.add(rows, member, has[:, None])
        programme.add(rows, in_use, -least)
    if graph.is_radial:
        programme.at_most(0, (member[node, hub], 1), (member[nearer, hub], -1))
    else:
        _connect_by_flow(programme, problem, member, hubs, edge_cost * scale)
    values, proven = programme.search()
    if values is None:
        return Outcome(None, proven)
    hub_of_node = values[member].argmax(axis=1)
    return Outcome(in_order(hub_of_node), proven)


def _towards(graph: Graph, hubs: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """On a radial graph, each pair of a node and a hub, with the next node and the edge on the way to that hub."""
    # A sparse matrix holds no zero, so the edges are numbered from 1.
    numbered = graph.adjacency(np.arange(1.0, graph.edge_count + 1))
    _, predecessors = dijkstra(numbered, indices=hubs, return_predecessors=True)
    node, hub = np.nonzero(predecessors.T >= 0)
    nearer = predecessors[hub, node]
    edge = numbered[node, nearer].astype(np.int64) - 1
    return node, hub, nearer, edge


def _connect_by_flow(programme: _Mixed, problem: Problem, member: Ints, hubs: Ints, edge_cost: Floats) -> None:
    """Each node draws one unit of a flow that only hubs in use supply, and that no cut edge carries."""
    size = problem.graph.size
    one, other = problem.graph.ends
    in_use = member[hubs, np.arange(len(hubs))]
    cut = programme.variables(one.shape, 0, 1, edge_cost)
    flow = programme.variables(one.shape, -size, size, 0)
    supply = programme.variables(hubs.shape, 0, size, 0)
    programme.at_most(0, (member, 1), (in_use, -1))
    programme.at_most(0, (supply, 1), (in_use, -size))
    balance = programme.constraints((size,), 1, 1)
    programme.add(balance[hubs], supply, 1)
    is_hub = np.arange(size)[:, None] == hubs
    has_neighbour = programme.constraints(member.shape, -np.inf, is_hub)
    programme.add(has_neighbour, member, 1)
    for near, far, sign in ((one, other, -1), (other, one, 1)):
        programme.at_most(0, (member[near], 1), (member[far], -1), (cut[:, None], -1))
        programme.at_most(size, (flow, sign), (cut, size))
        programme.add(balance[near], flow, sign)
        programme.add(has_neighbour[near], member[far], -1)


def least_cut(problem: Problem, weight: Floats) -> Outcome:
    """The partition that cuts the least weight of edges."""
    found = least_on_tree(problem, weight)
    if found.proven:
        return found
    formers_needed = min(problem.rules.least[FORMERS], 1)
    hubs = np.flatnonzero(problem.rules.has[:, FORMERS] >= formers_needed)
    return around_hubs(problem, hubs, None, weight)


def least_distance(problem: Problem, hubs: Ints, cost: Floats) -> Outcome:
    """The partition with the least total `cost` from each node to its hub (Zhu, eqs. 18 and 20)."""
    free = np.zeros(problem.graph.edge_count)
    found = least_on_tree(problem, free, hubs, cost)
    return found if found.proven else around_hubs(problem, hubs, cost, free)

"""Weighted modularity, and Newman's greedy merging."""

import numpy as np

from controllers.partitioning.graph import Graph, Matrix, between_groups, in_order
from simulators.arrays import Floats, Ints


def modularity_matrix(weights: Floats) -> Floats:
    """What each pair adds to the modularity by sharing a part."""
    shares = weights / (weights.sum() or 1)
    degree = shares.sum(axis=1)
    return shares - np.outer(degree, degree)


def modularity(weights: Matrix, labels: Ints) -> float:
    return float(modularity_matrix(between_groups(labels, weights, int(labels.max()) + 1)).trace())


def newman(graph: Graph, weights: Matrix, count: int | None = None) -> Ints:
    """Each bus's part. `weights` runs over pairs of buses."""
    return merge_greedily(graph, modularity_matrix(graph.on_pairs(weights)), count)[graph.of_bus]


def merge_greedily(graph: Graph, gain: Floats, count: int | None = None) -> Ints:
    """Merge the two adjacent parts that gain most, again and again. Return the level of `count` parts, or the best."""
    gain, ends, labels = gain.copy(), graph.ends.copy(), np.arange(graph.size)
    best, total, best_total = labels.copy(), 0.0, 0.0
    for _ in range(graph.size - max(count or 1, graph.component_count)):
        gains = np.where(ends[0] == ends[1], -np.inf, gain[ends[0], ends[1]])
        keep, gone = ends[:, (edge := gains.argmax())].tolist()
        total += gains[edge]
        gain[keep] += gain[gone]
        gain[:, keep] += gain[:, gone]
        ends[ends == gone], labels[labels == gone] = keep, keep
        if count or total >= best_total:
            best, best_total = labels.copy(), total
    return in_order(best)

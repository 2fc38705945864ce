"""Which whole loads to drop, in three stages (Zhu, chapter 3)."""

import numpy as np

from controllers.estimation.budgets import ROUNDING, SheddingProblem
from controllers.solvers.knapsack import knapsack
from controllers.solvers.linear import Programme
from simulators.arrays import Bools, Floats, all_of, share, sum_by
from simulators.plant import Stage

EXACT_LOADS = 200
GAP_BEYOND = 0.01
# Zhu's pool is searched by enumeration, which is out of reach beyond this size.
LARGEST_POOL = 20
# Several limits that bind together make a MILP. Its search is bounded in nodes, so that runs repeat.
MILP_NODES = 50
MILP_GAP = 1e-4
MILP_LOADS = 60
ENUMERATED_LOADS = 12
# Where all stages are chosen in one programme, each is worth this many times the one before.
STAGE_WORTH = 1e3


def optimal(shortage: SheddingProblem) -> Bools:
    """Least cost for critical load, then for normal, then for contracted."""
    gap = GAP_BEYOND if len(shortage.cost) > EXACT_LOADS else 0.0
    return _with_minimums(shortage, _by_stage(shortage, gap, MILP_LOADS))


def for_trial(shortage: SheddingProblem) -> Bools:
    """For a state that is only being tried: exact among few loads, and close and quick among many."""
    return _with_minimums(shortage, _by_stage(shortage, GAP_BEYOND, 0))


def _with_minimums(shortage: SheddingProblem, keep: Bools) -> Bools:
    """The choice, or where it leaves the island too little load, the best one within the limits on both sides.

    Only the limits of power hold then, since an island that collapses has no use for the energy that it saved.
    """
    broken = [minimum for minimum in shortage.minimums if minimum.weight @ keep > minimum.total + ROUNDING]
    if not broken or any(np.minimum(minimum.weight, 0).sum() > minimum.total for minimum in broken):
        return keep
    limits = (*shortage.budgets, *shortage.minimums)
    stage_cost = sum_by(shortage.stage, shortage.cost, len(Stage))
    worth = share(shortage.cost, stage_cost[shortage.stage]) * STAGE_WORTH**shortage.stage
    # While energy is saved for critical load, no more of the rest is kept than the minimums need.
    if any(budget.weight.sum() > budget.non_critical_total for budget in shortage.budgets):
        worth = np.where(keep, worth, -share(np.abs(broken[0].weight), np.abs(broken[0].weight).sum(keepdims=True)))
    programme = Programme()
    kept = programme.variables(worth.shape, 0, 1, -worth, integer=True)
    totals = np.array([[limit.total] for limit in limits])
    programme.add(programme.constraints(totals.shape, -np.inf, totals), kept, [limit.weight for limit in limits])
    found = programme.loaded().whole(MILP_NODES, MILP_GAP)
    if found is None:
        return keep
    shortage.notes.append(f"enough stays on for {' and '.join(minimum.cause for minimum in broken)}")
    return found > 0.5


def _by_stage(shortage: SheddingProblem, gap: float, milp_loads: int) -> Bools:
    keep = np.zeros(len(shortage.cost), bool)
    weights = np.array([budget.weight for budget in shortage.budgets])
    for stage in reversed(Stage):
        (rows,) = (shortage.stage == stage).nonzero()
        if len(rows):
            room = np.maximum(_totals(shortage, stage) - weights @ keep, 0) + ROUNDING / 4
            keep[rows] = _within_all(shortage.cost[rows], weights.take(rows, axis=1), room, gap, milp_loads)
    return keep


def _totals(shortage: SheddingProblem, stage: Stage) -> Floats:
    critical = stage == Stage.CRITICAL
    return np.array([b.total if critical else min(b.total, b.non_critical_total) for b in shortage.budgets])


def _within_all(value: Floats, weights: Floats, room: Floats, gap: float, milp_loads: int) -> Bools:
    over = weights.sum(axis=1) - room
    if all_of(over <= 0):
        return np.ones(len(value), bool)
    # The best answer for one limit alone is the best of all if it happens to keep the others too.
    tightest_first = np.argsort(-share(over, np.abs(weights).sum(axis=1)))[: np.count_nonzero(over > 0)]
    answers = []
    for row in tightest_first:
        answers.append(keep := knapsack(value, weights[row], room[row], gap))
        if all_of(weights @ keep <= room):
            return keep
    if len(value) <= ENUMERATED_LOADS:
        subsets = (np.arange(2 ** len(value))[:, None] >> np.arange(len(value))) & 1 > 0
        return subsets[np.where((subsets @ weights.T <= room).all(axis=1), subsets @ value, -1).argmax()]
    keep = answers[0]
    for _ in room:
        for row in np.flatnonzero(weights @ keep > room):
            keep[keep] = knapsack(value[keep], weights[row, keep], room[row], gap)
    if len(value) <= milp_loads:
        programme = Programme()
        kept = programme.variables(value.shape, 0, 1, -value / max(value.max(), 1e-9), integer=True)
        programme.add(programme.constraints((len(room), 1), -np.inf, room[:, None]), kept, weights)
        found = programme.loaded().whole(MILP_NODES, MILP_GAP)
        if found is not None and (weights @ (found > 0.5) <= room).all() and value @ (found > 0.5) > value @ keep:
            return found > 0.5
    return keep


def zhu_pool(size: Floats, cost: Floats, target: float, threshold: float) -> Bools | None:
    """The cheapest loads to shed, out of Zhu's pool, whose sizes add up to between `target` and that plus `threshold`.

    The pool holds the k loads that cost least for their size, k being how many of the smallest reach the target.
    """
    count = int(np.sort(size).cumsum().searchsorted(target - ROUNDING)) + 1
    if count > min(len(size), LARGEST_POOL):
        return None
    pool = np.argsort(cost / size, kind="stable")[:count]
    totals, costs = np.zeros(1), np.zeros(1)
    for row in pool:
        totals, costs = np.append(totals, totals + size[row]), np.append(costs, costs + cost[row])
    costs[(totals < target - ROUNDING) | (totals > target + threshold)] = np.inf
    if np.isinf(costs.min()):
        return None
    return np.isin(np.arange(len(size)), pool[(costs.argmin() >> np.arange(count)) & 1 > 0])


def greedy(shortage: SheddingProblem) -> Bools:
    """Zhu's heuristic: whole stages go first, and the pool settles the last. The threshold is the mean load."""
    keep = np.ones(len(shortage.cost), bool)
    for row, budget in enumerate(shortage.budgets):
        sized = budget.weight > 0
        for stage in Stage:
            target = budget.weight @ keep - _totals(shortage, stage)[row]
            rows = np.flatnonzero(keep & sized & (shortage.stage == stage))
            if target <= ROUNDING or not len(rows):
                continue
            if budget.weight[rows].sum() <= target + ROUNDING:
                keep[rows] = False
                continue
            shed = zhu_pool(budget.weight[rows], shortage.cost[rows], target, budget.weight[sized].mean())
            if shed is None:
                shortage.notes.append("Zhu's greedy pool had no answer, so this fell back to the optimal selection")
                return optimal(shortage)
            keep[rows[shed]] = False
    return _with_minimums(shortage, keep)

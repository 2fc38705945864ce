"""The 0-1 knapsack, solved exactly: which loads to keep within one limit."""

import numpy as np

from simulators.arrays import Bools, Floats, Ints
from simulators.kernels import helper, kernel

# Up to this many items, every subset is tried, as two halves that meet in the middle.
CORE = 20
# Beyond that, weights and values that differ by less than this share of their totals count as equal.
RESOLUTION = 1e-6


def knapsack(value: Floats, weight: Floats, capacity: float, gap: float = 0.0) -> Bools:
    """The most valuable items that fit, and the lightest such set.

    With a `gap`, the value left out is within that share of a proven bound.
    """
    take = weight <= 0
    capacity -= weight[take].sum()
    rows = np.flatnonzero(~take & (weight <= capacity))
    if weight[rows].sum() <= capacity:
        take[rows] = True
    elif len(rows):
        # Among equally valuable items the heavy ones go first, which leaves light ones to fill the last gap.
        density = (value[rows] / weight[rows]).round(9)
        rows = rows[np.lexsort((-weight[rows], -density))]
        take[rows] = _search(value[rows], weight[rows], capacity, gap)
    return take


def _search(value: Floats, weight: Floats, capacity: float, gap: float) -> Bools:
    """Items come in order of value per weight."""
    count = len(value)
    if count <= CORE:
        return _with_best_core(value, weight, capacity, np.zeros(count, bool), np.arange(count), count)

    best, bound, price = _first_answer(value, weight, capacity)
    total_value = value.sum()
    tolerance = max(RESOLUTION * total_value, gap * (total_value - bound))
    # The optimum mostly differs from the greedy answer in the items that cost least to put in or take out.
    regret = np.abs(value - weight * price)
    least_regret_first = np.lexsort((weight, regret.round(9)))
    for size in (CORE - 6, CORE, CORE + 6):
        best = _with_best_core(value, weight, capacity, best, least_regret_first, size)
        if bound - value @ best <= tolerance or size >= count:
            return best
    return _dynamic_programme(value, weight, capacity, best, tolerance)


@kernel
def _first_answer(value: Floats, weight: Floats, capacity: float) -> tuple[Bools, float, float]:
    """The greedy answer; Dantzig's bound, which fills up with a fraction of an item; and that item's value a weight."""
    take = np.zeros(len(value), np.bool_)
    room, taken_value, left_value, excess = capacity, 0.0, 0.0, -capacity
    bound, price = np.inf, 0.0
    for item in range(len(value)):
        excess += weight[item]
        if weight[item] <= room:
            take[item] = True
            room -= weight[item]
            taken_value += value[item]
            continue
        left_value += value[item]
        if bound == np.inf:
            price = value[item] / weight[item]
            bound = taken_value + room * price

    # A small excess is often best met by one item of just its size, which the greedy answer has long since taken.
    single = -1
    for item in range(len(value)):
        if weight[item] >= excess and value[item] < left_value:
            single, left_value = item, value[item]
    if single >= 0:
        take[:] = True
        take[single] = False
    return take, min(bound, value.sum()), price


@kernel
def _with_best_core(value: Floats, weight: Floats, capacity: float, taken: Bools, order: Ints, size: int) -> Bools:
    """The answer with the best choice among the first `size` items of this order, the others staying as they are."""
    core = _core(order, taken, size)
    best = taken.copy()
    for item in core:
        best[item] = False
    room = capacity
    for item in range(len(best)):
        room -= weight[item] * best[item]
    subset = _best_subset(value, weight, core, max(room, 0.0))
    for bit, item in enumerate(core):
        best[item] = subset >> bit & 1
    return best


@helper
def _core(order: Ints, taken: Bools, size: int) -> Ints:
    """The first `size` items of this order, as nearly as can be half of them taken and half left out."""
    taken_count = 0
    for item in order:
        taken_count += taken[item]
    outside = min(max(size // 2, size - taken_count), len(order) - taken_count)
    inside = min(size - outside, taken_count)
    core = np.zeros(inside + outside, np.int64)
    next_inside, next_outside = 0, inside
    for item in order:
        if taken[item] and next_inside < inside:
            core[next_inside] = item
            next_inside += 1
        elif not taken[item] and next_outside < len(core):
            core[next_outside] = item
            next_outside += 1
    return core


@helper
def _best_subset(value: Floats, weight: Floats, items: Ints, capacity: float) -> int:
    """Pair each subset of the first half, a, with the best subset of the second half, b, that still fits.

    A subset is a number with a bit for each of the items.
    """
    half = len(items) // 2
    value_a, weight_a = _subset_sums(value, items[:half]), _subset_sums(weight, items[:half])
    value_b, weight_b = _subset_sums(value, items[half:]), _subset_sums(weight, items[half:])
    tie = 1e-12 * (value_a[-1] + value_b[-1])
    undominated = _undominated(value_b, weight_b, tie)

    partner = np.full(len(value_a), -1)
    most = -np.inf
    for a in range(len(value_a)):
        fitting, too_heavy = -1, len(undominated)
        while too_heavy - fitting > 1:
            middle = (fitting + too_heavy) // 2
            if weight_b[undominated[middle]] <= capacity - weight_a[a]:
                fitting = middle
            else:
                too_heavy = middle
        if fitting >= 0:
            partner[a] = undominated[fitting]
            most = max(most, value_a[a] + value_b[partner[a]])

    subset, lightest = 0, np.inf
    for a, b in enumerate(partner):
        if b >= 0 and value_a[a] + value_b[b] >= most - tie and weight_a[a] + weight_b[b] < lightest:
            subset, lightest = a + (b << half), weight_a[a] + weight_b[b]
    return subset


@helper
def _subset_sums(values: Floats, items: Ints) -> Floats:
    """Entry `k` adds up the items whose bits are set in `k`."""
    sums = np.zeros(1 << len(items))
    for bit, item in enumerate(items):
        for subset in range(1 << bit):
            sums[subset + (1 << bit)] = sums[subset] + values[item]
    return sums


@helper
def _undominated(values: Floats, weights: Floats, tie: float) -> Ints:
    """The subsets, from the lightest up, that are worth more than all before them.

    The subsets with one more item are in the order of those without it, so the two lists are merged, not sorted.
    """
    by_weight = np.zeros(1, np.int64)
    while len(by_weight) < len(weights):
        bit = len(by_weight)
        merged = np.zeros(2 * bit, np.int64)
        without = with_item = 0
        for place in range(2 * bit):
            if without < bit and weights[by_weight[without]] <= weights[by_weight[with_item] + bit]:
                merged[place] = by_weight[without]
                without += 1
            else:
                merged[place] = by_weight[with_item] + bit
                with_item += 1
        by_weight = merged
    count, record = 0, -np.inf
    for subset in by_weight:
        if values[subset] > record + tie:
            by_weight[count] = subset
            count += 1
        record = max(record, values[subset])
    return by_weight[:count]


@kernel
def _dynamic_programme(value: Floats, weight: Floats, capacity: float, first: Bools, tolerance: float) -> Bools:
    """Add one item at a time to the undominated sets, dropping each that the fractional bound shows cannot win."""
    weight_before, value_before = _running_totals(weight), _running_totals(value)
    best, best_value = first.copy(), 0.0
    for item in range(len(value)):
        best_value += value[item] * first[item]
    weights, values = np.zeros(1), np.zeros(1)
    origins = [np.zeros(1, np.int32)]
    for item in range(len(value)):
        weights, values, origin = _extended(weights, values, weight[item], value[item], capacity, tolerance / 16)
        origins.append(origin)

        # Complete each set with the next items in order, for as long as they fit.
        following, end = item + 1, len(value)
        bound = np.empty(len(weights))
        top = top_end = -1
        for row in range(len(weights)):
            fill_to = weight_before[following] + capacity - weights[row]
            while end > following and weight_before[end] > fill_to:
                end -= 1
            bound[row] = values[row] + value_before[end] - value_before[following]
            if bound[row] > best_value:
                best_value, top, top_end = bound[row], row, end
            if end < len(value):
                bound[row] += (fill_to - weight_before[end]) * value[end] / weight[end]
        if top >= 0:
            _trace(origins, top, top_end, best)

        count = 0
        for row in range(len(weights)):
            if bound[row] > best_value + tolerance:
                weights[count], values[count], origin[count] = weights[row], values[row], origin[row]
                count += 1
        if not count:
            break
        weights, values, origins[-1] = weights[:count], values[:count], origin[:count].copy()
    return best


@helper
def _running_totals(values: Floats) -> Floats:
    totals = np.zeros(len(values) + 1)
    for item in range(len(values)):
        totals[item + 1] = totals[item] + values[item]
    return totals


@helper
def _extended(
    weights: Floats, values: Floats, weight: float, value: float, capacity: float, resolution: float
) -> tuple[Floats, Floats, np.ndarray]:
    """These sets without and with one more item, from the lightest up, as far as they fit and beat all before them.

    A set's origin is twice the row of the set that it came from, plus one if it has the item.
    """
    size = len(weights)
    new_weights, new_values, origin = np.empty(2 * size), np.empty(2 * size), np.empty(2 * size, np.int32)
    without = with_item = count = 0
    record = -np.inf
    while with_item < size:
        if without < size and weights[without] <= weights[with_item] + weight:
            new_weights[count], new_values[count], origin[count] = weights[without], values[without], 2 * without
            without += 1
        else:
            new_weights[count], new_values[count] = weights[with_item] + weight, values[with_item] + value
            origin[count] = 2 * with_item + 1
            with_item += 1
        if new_weights[count] > capacity:
            break
        rounded = np.floor(new_values[count] / resolution)
        if rounded > record:
            record = rounded
            count += 1
    return new_weights[:count], new_values[:count], origin[:count]


@helper
def _trace(origins: list[np.ndarray], row: int, end: int, taken: Bools) -> None:
    """Mark the items of the latest set in this row, and all later ones before `end`."""
    for item in range(len(taken) - 1, -1, -1):
        if item + 1 < len(origins):
            origin = origins[item + 1][row]
            taken[item] = origin % 2
            row = origin // 2
        else:
            taken[item] = item < end

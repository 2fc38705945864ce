"""Piao's order of flexibility (Table 5): storage first, then generators, then controllable load.

A microgrid's resources form a ladder. It climbs up for a shortfall and down for a surplus, each resource in full
before the next, so they are released in the reverse order of their use.
"""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from simulators.arrays import Floats, Ints
from simulators.kernels import Out, in_place_kernel, kernel


class Resource(IntEnum):
    """From the bottom up. The schedule stands between charging and discharging."""

    CURTAIL_RENEWABLES = 0
    LOWER_GENERATORS = 1
    CHARGE = 2
    DISCHARGE = 3
    RAISE_GENERATORS = 4
    CURTAIL_LOAD = 5


RESOURCES = len(Resource)
# The resources below it lower the supply, and the rest raise it.
FIRST_UP = int(Resource.DISCHARGE)
_SPILL = int(Resource.CURTAIL_RENEWABLES)
_DIRECTION = np.where(np.arange(RESOURCES) < FIRST_UP, -1.0, 1.0)

Cover = Callable[[Floats, Floats], Floats]


def cover(deviation_kw: Floats, room_kw: Floats) -> Floats:
    """How much of each resource each microgrid uses. Both tables have a row a microgrid and a column a resource.

    None curtails its wind or sun, since a surplus crosses the boundary before any of it is thrown away.
    """
    used_kw = np.zeros(room_kw.shape)
    _climb(deviation_kw, room_kw, used_kw)
    return used_kw


@in_place_kernel
def _climb(deviation_kw: Floats, room_kw: Floats, used_kw: Out) -> None:
    for zone in range(len(deviation_kw)):
        left_kw = abs(deviation_kw[zone])
        ladder = range(FIRST_UP, RESOURCES) if deviation_kw[zone] > 0 else range(FIRST_UP - 1, _SPILL, -1)
        for resource in ladder:
            used_kw[zone, resource] = min(max(left_kw, 0.0), room_kw[zone, resource])
            left_kw -= room_kw[zone, resource]


def net_kw(used_kw: Floats) -> Floats:
    """What each microgrid's use of its resources adds to its supply."""
    return used_kw @ _DIRECTION


@in_place_kernel
def supplied_kw(used_kw: Floats, zones: Ints) -> float:
    """What the use of their resources adds to the supply of these zones together."""
    total_kw = 0.0
    for zone in zones:
        for resource in range(RESOURCES):
            total_kw += _DIRECTION[resource] * used_kw[zone, resource]
    return total_kw


@kernel
def draw_on_neighbours(gap_kw: float, used_kw: Floats, room_kw: Floats, zones: Ints) -> Floats:
    """Close a gap that these zones have together: all move along their ladders, a resource at a time, pro rata.

    Returns the whole table of what is used.
    """
    moved_kw = used_kw.copy()
    left_kw = abs(gap_kw)
    free_kw = np.zeros(len(used_kw))
    for resource in range(RESOURCES) if gap_kw > 0 else range(RESOURCES - 1, -1, -1):
        # A resource that works against the gap is released, and one that works for it is taken up.
        is_taken_up = (resource >= FIRST_UP) == (gap_kw > 0)
        total_kw = 0.0
        for zone in zones:
            used = used_kw[zone, resource]
            free_kw[zone] = room_kw[zone, resource] - used if is_taken_up else used
            total_kw += free_kw[zone]
        if left_kw > 0 and total_kw > 0:
            taken = min(left_kw / total_kw, 1.0)
            for zone in zones:
                moved_kw[zone, resource] += free_kw[zone] * (taken if is_taken_up else -taken)
        left_kw -= total_kw
    return moved_kw

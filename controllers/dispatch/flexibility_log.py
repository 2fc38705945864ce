"""Log each microgrid's use of its flexibility: at once when it reaches further, and after a while when it eases."""

import numpy as np

from controllers.dispatch.balancing import Balance
from controllers.dispatch.flexibility import Resource, net_kw
from controllers.estimation.snapshot import Snapshot
from simulators.arrays import HOUR_MS, LONG_AGO_MS, Floats, Ints
from simulators.interface import Event
from simulators.kernels import Out, in_place_kernel
from simulators.state import Stateful

PHRASES = {
    Resource.DISCHARGE: "storage gives",
    Resource.RAISE_GENERATORS: "generators give",
    Resource.CURTAIL_LOAD: "controllable load gives up",
    Resource.CHARGE: "storage takes",
    Resource.LOWER_GENERATORS: "generators back off",
    Resource.CURTAIL_RENEWABLES: "wind and solar give up",
}
# How far each resource lies from the schedule.
DEPTH = np.array([3, 2, 1, 1, 2, 3])
NOTICEABLE_KW = 0.5
QUIET_MS = HOUR_MS


class FlexibilityLog(Stateful):
    STATE = ("_depth", "_reached_ms")

    def __init__(self, microgrid_count: int) -> None:
        self._depth, self._reached_ms = np.zeros(microgrid_count, np.int64), np.full(microgrid_count, LONG_AGO_MS)

    def events(self, snapshot: Snapshot, balanced: Balance) -> list[Event]:
        time_ms, owner = snapshot.observation.time_ms, snapshot.topology.zone_microgrid
        before = self._depth.copy()
        if not _follow(balanced.used_kw, owner, time_ms, self._depth, self._reached_ms):
            return []
        events = []
        for row in np.flatnonzero(self._depth != before).tolist():
            zones = owner == row
            reason = _reason(balanced.used_kw[zones].sum(axis=0), balanced.room_kw[zones].sum(axis=0))
            events.append(Event("flexibility", snapshot.plant.microgrid_names[row], reason))
        return events


@in_place_kernel
def _follow(used_kw: Floats, owner: Ints, time_ms: int, depth: Out, reached_ms: Out) -> bool:
    """Update how far from its schedule each microgrid is said to reach, and when it last did. Say if any moved."""
    has_moved = False
    for row in range(len(depth)):
        deepest = 0
        for zone in range(len(used_kw)):
            if owner[zone] != row:
                continue
            for resource in range(len(DEPTH)):
                if used_kw[zone, resource] > NOTICEABLE_KW:
                    deepest = max(deepest, DEPTH[resource])
        if deepest >= depth[row] or time_ms - reached_ms[row] >= QUIET_MS:
            has_moved |= deepest != depth[row]
            depth[row], reached_ms[row] = deepest, time_ms
    return has_moved


def _reason(used_kw: Floats, room_kw: Floats) -> str:
    uses = [f"{phrase} {used_kw[each]:.0f} kW" for each, phrase in PHRASES.items() if used_kw[each] > NOTICEABLE_KW]
    if not uses:
        return "back on its schedule"
    off_kw = net_kw(used_kw)
    reason = f"to cover {abs(off_kw):.0f} kW {'more' if off_kw > 0 else 'less'} than scheduled, {', '.join(uses)}"
    unused_kw = (room_kw - used_kw)[[Resource.DISCHARGE, Resource.RAISE_GENERATORS]].sum()
    if min(used_kw[Resource.CURTAIL_LOAD], unused_kw) > NOTICEABLE_KW:
        reason += "; the units keep the rest in reserve"
    return reason

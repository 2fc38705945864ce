"""An island takes load on in blocks that its frequency can bear, critical load first."""

import numpy as np
from msgspec import Struct, field

from controllers.estimation.budgets import minimum_loads
from controllers.estimation.snapshot import Snapshot
from controllers.estimation.topology import BalancingArea
from simulators.arrays import Bools, Floats, Ints, any_of, clip, same
from simulators.interface import DE_ENERGISED, Event, Telemetry
from simulators.network import wording
from simulators.plant import Plant, Stage, Units
from simulators.state import Stateful

# A block may lower the frequency by this share, which stays clear of the first under-frequency relay.
DIP_PU, DEEPEST_DIP_PU = 0.01, 0.018
# A critical load that cannot be divided may go nearly to the first relay of its own stage.
CRITICAL_DIP_PU = 0.036
# However little room the grid-forming units have, the others follow their set-points, so blocks are at least this.
LEAST_BLOCK_SHARE = 0.1
NOT_WAITING = -1


def bearable_kw(units: Units) -> Floats:
    """The step of load that each unit can take within the dip.

    A generator's governor lags, so its frequency overshoots the droop line, the more so the lighter its rotor.
    """
    overshoot = np.hypot(1, 1.3 * np.sqrt(units.response_s / (2 * np.maximum(units.inertia_s, 0.01) * units.droop)))
    return (
        units.grid_forming * units.kw * np.minimum(DIP_PU / units.droop / np.where(units.is_generator, overshoot, 1), 1)
    )


class PickupStep(Struct, eq=False):
    """Arrays run over loads."""

    on: Bools
    blocks: Ints | None = None
    """As `pickup_blocks` in a dispatch."""
    events: list[Event] = field(default_factory=list)
    wakes_ms: list[int] = field(default_factory=list)
    """When to look again: for the next block, or to see what came of this one."""


class Pickup(Stateful):
    """A load larger than a block waits as many intervals as it has blocks, and is unserved until then.

    One that is not `divisible` comes on alone and at once, if the island bears that.
    """

    STATE = ("_since_ms", "_too_large")

    def __init__(self, plant: Plant) -> None:
        self._plant, self._bearable_kw = plant, bearable_kw(plant.units)
        self._none_waiting = np.full(len(plant.loads), NOT_WAITING)
        self._since_ms = self._none_waiting.copy()
        self._too_large = np.zeros(len(plant.loads), bool)
        nominal_kw = plant.network.buses.load_kw[plant.loads.bus] * plant.loads.share
        self._order = np.lexsort((nominal_kw, -plant.loads.cost_per_kw, -plant.loads.stage))

    def step(self, snapshot: Snapshot, wanted: Bools, on: Bools, telemetry: Telemetry | None) -> PickupStep:
        """Choose which of the wanted loads to have on now."""
        observation, loads = snapshot.observation, self._plant.loads
        since_ms, self._since_ms = self._since_ms, self._none_waiting.copy()
        if same(wanted, on) or not snapshot.settings.pickup_ms:
            return PickupStep(wanted)
        waiting = wanted & ~on & loads.sheddable & (observation.demand_kw > 0)
        if not any_of(waiting):
            return PickupStep(wanted)
        picked = PickupStep(wanted & ~waiting, np.ones(len(loads), np.int64))
        self._too_large = self._too_large & waiting
        for area in snapshot.topology.areas:
            queue = self._order[(waiting & area.buses[loads.bus])[self._order]]
            if area.on_grid:
                picked.on[queue] = True
            elif len(queue):
                begun_ms = self._begun_ms(snapshot, area, int(since_ms[area.loads].max()), telemetry)
                self._in_island(snapshot, area, queue, begun_ms, picked)
        return picked

    def _begun_ms(self, snapshot: Snapshot, area: BalancingArea, since_ms: int, telemetry: Telemetry | None) -> int:
        """Since when the area has been taking on its next load."""
        observation = snapshot.observation
        if since_ms != NOT_WAITING:
            return since_ms
        # An island that has just started or just been shaken gets one interval to steady itself.
        was_dead = telemetry is None or (telemetry.island[area.buses] == DE_ENERGISED).all()
        shaken = was_dead or observation.alarms.relay_shed is not None
        return observation.time_ms - (0 if shaken else snapshot.settings.pickup_ms or 0)

    def _in_island(
        self, snapshot: Snapshot, area: BalancingArea, queue: Ints, begun_ms: int, picked: PickupStep
    ) -> None:
        loads, observation = self._plant.loads, snapshot.observation
        time_ms, interval_ms = observation.time_ms, snapshot.settings.pickup_ms or 1
        block_kw = self._block_kw(snapshot, area)
        queue = self._bearable(snapshot, queue, block_kw, picked)
        if not len(queue):
            return
        sizes_kw = observation.demand_kw[queue].cumsum()
        intervals = (time_ms - begun_ms) // interval_ms
        count = int(sizes_kw.searchsorted(block_kw * intervals, "right"))
        whole = ~loads.divisible[queue]
        if whole[0]:
            count = max(int(sizes_kw.searchsorted(block_kw, "right")), 1) * (intervals > 0)
        elif intervals > 1 and whole[:count].any():
            count = int(whole.argmax())
        overdue = time_ms - begun_ms >= snapshot.settings.hold_ms
        count = min(count, self._within_ramps(snapshot, area, picked.on, queue, overdue))
        count = max(count, self._least_count(snapshot, area, picked.on, queue))
        if count:
            assert picked.blocks is not None
            picked.on[queue[:count]] = True
            picked.blocks[queue[:count]] = max(np.ceil(sizes_kw[count - 1] / block_kw), 1)
            pace = f"{block_kw:.0f} kW every {interval_ms / 1e3:g} s"
            reason = f"{sizes_kw[count - 1]:.0f} kW picked up, at a pace of {pace}"
            picked.events.append(Event("pickup", wording.listed(loads.name, queue[:count]), reason))
            begun_ms = time_ms
        due_ms = time_ms
        if count < len(queue):
            self._since_ms[queue[count:]] = begun_ms
            blocks = 1 if whole[count] else int(np.ceil(observation.demand_kw[queue[count]] / block_kw))
            due_ms = begun_ms + interval_ms * blocks
        # The size of a block is known only once the last change has settled.
        is_known = begun_ms < time_ms < due_ms
        picked.wakes_ms.append(due_ms if is_known else time_ms + interval_ms)

    def _bearable(self, snapshot: Snapshot, queue: Ints, block_kw: float, picked: PickupStep) -> Ints:
        """The queue, without the loads that must come on whole and would trip their own relays."""
        loads, demand_kw = self._plant.loads, snapshot.observation.demand_kw
        dip_pu = np.where(loads.stage[queue] == Stage.CRITICAL, CRITICAL_DIP_PU, DEEPEST_DIP_PU)
        too_large = ~loads.divisible[queue] & (demand_kw[queue] > block_kw * dip_pu / DIP_PU)
        for load in queue[too_large & ~self._too_large[queue]].tolist():
            reason = (
                f"its {demand_kw[load]:.0f} kW come on as one block, which is more than the island's frequency bears"
            )
            picked.events.append(Event("pickup_held", loads.name[load], reason))
        self._too_large[queue] = too_large
        return queue[~too_large]

    def _least_count(self, snapshot: Snapshot, area: BalancingArea, on: Bools, queue: Ints) -> int:
        """How many loads the generators' minimum output and the capacitors need from the start."""
        count = 0
        for minimum in minimum_loads(snapshot, area):
            weight = np.zeros(len(on))
            weight[area.loads] = minimum.weight
            if weight @ on > minimum.total:
                enough = weight @ on + weight[queue].cumsum() <= minimum.total
                count = max(count, int(enough.argmax()) + 1 if enough.any() else len(queue))
        return count

    def _within_ramps(self, snapshot: Snapshot, area: BalancingArea, on: Bools, queue: Ints, overdue: bool) -> int:
        """How many more loads leave the settled frequency within the dip, while set-points are still ramping."""
        units, rows, capability, observation = self._plant.units, area.units, snapshot.capability, snapshot.observation
        beyond_kw = (capability.island_high_kw - capability.high_kw)[rows]
        droop_kw = np.minimum(beyond_kw, (units.kw * DIP_PU / units.droop)[rows])
        if (droop_kw == beyond_kw).all():
            return len(queue)
        firm_kw = observation.demand_kw - observation.controllable_kw
        spare_kw = capability.high_kw[rows].sum() - firm_kw[area.loads] @ on[area.loads]
        # A load too large for that would wait for ever, so it goes alone: with a deeper dip, or after the hold time.
        deeper_kw = np.minimum(beyond_kw, (units.kw * DEEPEST_DIP_PU / units.droop)[rows]).sum()
        alone = spare_kw >= 0 and (overdue or firm_kw[queue[0]] <= spare_kw + deeper_kw)
        return max(int(firm_kw[queue].cumsum().searchsorted(spare_kw + droop_kw.sum())), int(alone))

    def _block_kw(self, snapshot: Snapshot, area: BalancingArea) -> float:
        """What the whole connected part bears, since it has one frequency. A unit at its limit bears nothing."""
        topology, units, telemetry = snapshot.topology, self._plant.units, snapshot.observation.telemetry
        in_part = topology.parts.of_bus[units.bus] == topology.parts.of_bus[area.buses.argmax()]
        bearable_kw = self._bearable_kw * (in_part & topology.online)
        room_kw = snapshot.capability.island_high_kw - (telemetry.p_kw if telemetry else 0)
        with_room_kw = clip(room_kw, 0, bearable_kw).sum()
        return max(float(with_room_kw), LEAST_BLOCK_SHARE * float(bearable_kw.sum()), 1e-3)

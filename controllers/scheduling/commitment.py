"""Which generators to start and stop: as the plans say, and as the load of the moment needs."""

import numpy as np

from controllers.dispatch.balancing import balance
from controllers.dispatch.flexibility import Resource
from controllers.estimation.snapshot import Snapshot
from controllers.scheduling.programme import can_stop
from controllers.settings import Settings
from simulators.arrays import HOUR_MS, LONG_AGO_MS, Bools, Floats, all_of, any_of, same, share, sum_by
from simulators.interface import NO_ORDERS, Event, Orders
from simulators.network import wording
from simulators.network.topology import Parts
from simulators.plant import Plant
from simulators.powerflow.phases import can_form
from simulators.state import Stateful


class Commitment(Stateful):
    STATE = ("_changed_ms", "_standing")

    def __init__(self, plant: Plant, settings: Settings) -> None:
        self._plant, self._settings = plant, settings
        units = plant.units
        self._changed_ms = np.full(len(units), LONG_AGO_MS)
        """When each generator was last told to start or to stop."""
        self._standing = np.zeros((3, len(units)), bool)
        """Whether each was last usable, at a live bus, and on the grid."""
        self._can_stop = can_stop(units)
        self._full_load_per_kwh = units.cost_per_kwh + share(units.cost_per_h, units.kw)

    def orders(self, snapshot: Snapshot, load_on: Bools, standby: Bools) -> tuple[Orders, list[Event]]:
        """`standby` marks the generators that a switching order is waiting for."""
        units, status, topology = self._plant.units, snapshot.observation.status, snapshot.topology
        if not any_of(self._can_stop) and same(status.running, status.in_service):
            return NO_ORDERS, []
        going = status.running | status.starting
        usable = status.in_service & ~topology.parts.has_fault[topology.parts.of_bus[units.bus]]
        live = topology.live[units.bus]
        if not all_of(live):
            usable &= live | self._for_black_start(topology.parts, usable)
        wanted = usable & ~self._can_stop
        if any_of(self._can_stop):
            wanted |= self._wanted(snapshot, usable & self._can_stop, going, load_on, standby)
        if same(wanted, going):
            return NO_ORDERS, []
        starts = np.flatnonzero(wanted & ~going & units.is_generator)
        stops = np.flatnonzero(~wanted & going & self._can_stop)
        self._changed_ms[starts] = self._changed_ms[stops] = snapshot.observation.time_ms
        reasons = (("start", starts, "wanted for the schedule or as reserve"), ("stop", stops, "it is not needed"))
        events = [Event(kind, wording.listed(units.name, rows), why) for kind, rows, why in reasons if len(rows)]
        return Orders(starts=tuple(starts.tolist()), stops=tuple(stops.tolist())), events

    def _for_black_start(self, parts: Parts, usable: Bools) -> Bools:
        """The grid-forming units, and with them the others where loads without breakers will come on at once."""
        units, loads = self._plant.units, self._plant.loads
        forming = usable & can_form(self._plant, parts) & (self._settings.boundaries != "none")
        part = parts.of_bus[units.bus]
        return forming | (np.isin(part, part[forming]) & np.isin(part, parts.of_bus[loads.bus[~loads.sheddable]]))

    def _wanted(self, snapshot: Snapshot, usable: Bools, going: Bools, load_on: Bools, standby: Bools) -> Bools:
        """Which of the generators that can be stopped should run."""
        units, topology, observation = self._plant.units, snapshot.topology, snapshot.observation
        piece = topology.pieces.of_bus[units.bus]
        on_grid = topology.pieces.on_grid[piece]
        just_ordered = self._changed_ms == observation.time_ms
        # The hold time guards against second thoughts, and not against a start after a trip or a loss of supply.
        standing = np.array([usable, topology.live[units.bus], on_grid])
        self._changed_ms[(standing != self._standing).any(axis=0) & ~going & ~just_ordered] = LONG_AGO_MS
        self._standing = standing
        resting = observation.time_ms - self._changed_ms < self._settings.hold_ms

        planned = snapshot.committed | (snapshot.schedule_kw > 1e-6) | standby
        wanted = np.zeros(len(units), bool)
        if any_of(on_grid):
            wanted = self._on_grid(snapshot, usable & on_grid, planned, going, load_on)
            # On the grid a generator keeps its state for the hold time, and ramps down to its minimum before it stops.
            wanted = self._within_export(snapshot, np.where(resting, going, wanted) & usable & on_grid, going)
            wanted |= going & on_grid & (snapshot.capability.low_kw > units.min_kw + 1e-6)
        for label in set(piece[usable & ~on_grid].tolist()):
            wanted |= self._in_island(
                snapshot, topology.pieces.of_bus == label, usable & (going | ~resting), planned, going
            )
        held_kw = observation.status.held_kw
        return usable & np.where(np.isnan(held_kw), np.where(just_ordered, going, wanted), held_kw > 0)

    def _on_grid(self, snapshot: Snapshot, usable: Bools, planned: Bools, going: Bools, load_on: Bools) -> Bools:
        """Those that are scheduled, and then the cheapest for as long as their microgrid is short."""
        units, topology, capability = self._plant.units, snapshot.topology, snapshot.capability
        wanted = usable & planned
        if not any_of(usable & ~wanted):
            return wanted
        balanced = balance(snapshot, topology.live_loads, np.zeros(len(topology.areas), complex))
        upward_kw = balanced.room_kw[:, Resource.DISCHARGE] + balanced.room_kw[:, Resource.RAISE_GENERATORS]
        short_kw = balanced.deviation_kw - upward_kw
        # Judge the unscheduled ones as if none of them ran, and the scheduled ones as if all did.
        counted_kw = capability.high_kw * (usable & ~wanted & topology.online)
        counted_kw -= snapshot.schedule_kw * (wanted & ~topology.online)
        short_kw = short_kw + sum_by(topology.zone_of_unit, counted_kw, topology.zone_count)
        capped = snapshot.settings.exchange.max_import_kw < np.inf
        lacking_kw = snapshot.observation.demand_kw.sum() - snapshot.settings.exchange.max_import_kw
        lacking_kw -= capability.high_kw @ ((topology.online & ~self._can_stop) | wanted)
        spare = np.flatnonzero(usable & ~wanted)
        for unit in spare[np.lexsort((~going[spare], self._full_load_per_kwh[spare]))]:
            # One that is stopped starts only for half its minimum, lest it overshoot a trifle.
            least_kw = 1e-6 if going[unit] else max(units.min_kw[unit] / 2, 0.05 * units.kw[unit])
            zone = topology.zone_of_unit[unit]
            if short_kw[zone] > least_kw or (capped and (lacking_kw > 0 or not all_of(load_on))):
                wanted[unit] = True
                short_kw[zone] -= units.kw[unit]
                lacking_kw -= units.kw[unit]
        return wanted

    def _within_export(self, snapshot: Snapshot, wanted: Bools, going: Bools) -> Bools:
        """Leave out those whose minimum would take the export past its limit."""
        units, topology, room_kw = self._plant.units, snapshot.topology, snapshot.settings.exchange.max_export_kw
        if room_kw == np.inf:
            return wanted
        on_grid = topology.parts.on_grid[topology.parts.of_bus]
        room_kw += float(snapshot.observation.demand_kw @ on_grid[self._plant.loads.bus])
        room_kw -= float(snapshot.capability.low_kw @ (on_grid[units.bus] & topology.online & ~self._can_stop))
        rows = np.flatnonzero(wanted)
        for unit in rows[np.lexsort((units.cost_per_kwh[rows], ~going[rows]))]:
            wanted[unit] = units.min_kw[unit] <= room_kw
            room_kw -= units.min_kw[unit] * wanted[unit]
        return wanted

    def _in_island(self, snapshot: Snapshot, buses: Bools, usable: Bools, planned: Bools, going: Bools) -> Bools:
        """Those that are planned, and more while the load needs them, as far as there is load to take their minimum."""
        units, observation, capability = self._plant.units, snapshot.observation, snapshot.capability
        running = observation.status.running
        here = buses[units.bus]
        others = here & running & ~self._can_stop
        demand_kw = observation.demand_kw @ buses[self._plant.loads.bus]
        room_kw = demand_kw - capability.island_low_kw @ others
        rows = np.flatnonzero(usable & here)

        # Storage counts with the power that it can keep up until a generator has started, and a while longer.
        start_ms = 1000 * max(units.start_s[rows].tolist(), default=0)
        span_h = (start_ms + max(self._settings.hold_ms, self._settings.step_ms)) / HOUR_MS
        lasting_kw = np.where(units.is_storage, capability.stored_kwh / span_h, np.inf)
        # Without storage that forms the grid, nothing would catch a drop in wind or sun.
        is_buffered = any_of(others & units.is_storage & units.grid_forming & (lasting_kw >= units.kw))
        counted = ~units.is_renewable | is_buffered
        supply_kw = np.minimum(capability.island_high_kw, lasting_kw) @ (others & counted)
        short_kw = demand_kw * (1 + 2 * self._settings.reserve) - supply_kw
        formed_by_others = any_of(others & units.grid_forming & (lasting_kw > 0))

        def in_order_of(rank: Floats) -> Bools:
            wanted, formed = np.zeros(len(units), bool), formed_by_others
            rated_kw = least_kw = 0.0
            order = np.lexsort((~going, rank, ~planned, ~(units.grid_forming | formed)))
            for unit in order[(usable & here)[order]].tolist():
                needed = planned[unit] or rated_kw < short_kw or not formed
                if needed and units.min_kw[unit] <= room_kw - least_kw:
                    wanted[unit] = True
                    formed |= units.grid_forming[unit]
                    rated_kw += units.kw[unit]
                    least_kw += units.min_kw[unit]
            return wanted

        wanted = in_order_of(self._full_load_per_kwh)
        if units.kw @ wanted < short_kw:
            # The minimum of a small one may leave no room for the large one that is needed.
            planned = np.zeros(len(units), bool)
            wanted = max(wanted, in_order_of(-units.kw), key=lambda chosen: units.kw @ chosen)
        # Those that run carry on until their relief has started.
        relieved = usable & here & running
        return wanted | relieved if any_of(wanted & ~running) and units.min_kw @ relieved <= room_kw else wanted

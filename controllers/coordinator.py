"""The coordinator: it isolates faults, and then chooses and orders the state of the switches."""

import numpy as np

from controllers.settings import Settings
from controllers.situation import Reach
from controllers.switching import options
from simulators import wording
from simulators.arrays import SECOND_MS, Bools
from simulators.plant import Plant
from simulators.signals import Conditions, Event, GridState, Orders, Switching
from simulators.state import Stateful

RETRY_MS = 30 * SECOND_MS
NEVER_MS = 2**62


class Coordinator(Stateful):
    STATE = ("microgrid", "_revision", "_review_ms", "_refused_ms")

    def __init__(self, plant: Plant, settings: Settings) -> None:
        self._plant, self._settings = plant, settings
        self.microgrid = plant.microgrid
        self._revision, self._review_ms, self._refused_ms = 0, NEVER_MS, -1

    def orders(self, conditions: Conditions, reach: Reach, grid: GridState | None) -> tuple[Orders, list[Event]]:
        status, time_ms = conditions.status, conditions.time_ms
        if status.switching or (status.revision == self._revision and time_ms < self._review_ms):
            return Orders(), []
        self._revision, self._review_ms = status.revision, NEVER_MS
        choices = options(self._plant, status, self.microgrid, self._settings.boundaries == "static")
        if (choices.isolating & status.closed).any():
            return self._order(status.closed, status.closed & ~choices.isolating, "isolate", "to isolate the fault")
        if any(event.type == "switch_refused" for event in conditions.events):
            self._refused_ms = time_ms
            self._review_ms = time_ms + RETRY_MS
            return Orders(wake_ms=self._review_ms), []
        return self._order(status.closed, choices.planned, "switching", "towards the planned state")

    def _order(self, present: Bools, target: Bools, kind: str, why: str) -> tuple[Orders, list[Event]]:
        if (present == target).all():
            return Orders(), []
        network, opens, closes = (
            self._plant.network,
            np.flatnonzero(present & ~target),
            np.flatnonzero(target & ~present),
        )
        moves = [(verb, rows) for verb, rows in (("open", opens), ("close", closes)) if len(rows)]
        subject = "; ".join(f"{verb} {wording.listed(network.switch_names, rows)}" for verb, rows in moves)
        # Faults are isolated on the spot. Other orders travel to the microgrid at each switch's first bus.
        links = (
            [] if kind == "isolate" else np.unique(self.microgrid[network.switch_ends[0][present != target]]).tolist()
        )
        order = Switching(tuple(opens.tolist()), tuple(closes.tolist()), tuple(links))
        return Orders(order), [Event(kind, subject, why)]

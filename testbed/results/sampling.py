"""Which steps get a row under `record_every`."""

import numpy as np

from simulators.state import Stateful
from testbed.results.record import StepRecord


class Sampler(Stateful):
    """The first step of each period, and any at which something switches, so that no outage falls between rows."""

    STATE = ("_period", "_revision", "_island", "_load_on")

    def __init__(self, every_ms: int) -> None:
        self._every_ms, self._period, self._revision = every_ms, -1, -1
        self._island, self._load_on = np.zeros(0, int), np.zeros(0, bool)

    def keeps(self, record: StepRecord) -> bool:
        grid, period, revision = record.grid, record.grid.time_ms // self._every_ms, record.conditions.status.revision
        if (
            (period, revision) == (self._period, self._revision)
            and not record.conditions.transients
            and np.array_equal(grid.island, self._island)
            and np.array_equal(grid.load_on, self._load_on)
        ):
            return False
        self._period, self._revision, self._island, self._load_on = period, revision, grid.island, grid.load_on
        return True

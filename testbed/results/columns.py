"""Step records as columns, which is the form in which tables and accounts are made of them."""

from collections.abc import Iterable
from itertools import repeat
from operator import attrgetter, is_
from typing import Any

import numpy as np

from simulators.arrays import Floats, Ints
from simulators.kernels import threaded_kernel
from simulators.plant import Plant
from testbed.results.record import StepRecord

VALUES_A_COPY = 2000


def steps_holding(plant: Plant, values: int) -> int:
    """How many steps it takes for their widest column to hold so many values."""
    return values // max(len(plant.loads), len(plant.units), plant.network.branch_count) + 1


def at_buses(plant: Plant, of_loads: Floats) -> Floats:
    """A column of the loads, added up at each bus. Both have a row for each step."""
    bus_count = plant.network.bus_count
    return of_loads if len(plant.loads) == bus_count else _added_at(plant.loads.bus, bus_count, of_loads)


@threaded_kernel
def _added_at(bus: Ints, bus_count: int, values: Floats) -> Floats:
    """Adding up rows of the transposed table gives the same, but jumps through memory and is several times slower."""
    totals = np.zeros((len(values), bus_count))
    for step in range(len(values)):
        for column in range(len(bus)):
            totals[step, bus[column]] += values[step, column]
    return totals


class StepColumns:
    """Some fields of up to `most_steps` records, by paths such as ``grid.p_kw``.

    Records are copied in a few at a time and let go, while they are still in the processor's cache. A thousand that
    waited would take twice as long to copy and to free.
    """

    def __init__(self, plant: Plant, paths: Iterable[str], most_steps: int) -> None:
        self._paths = list(paths)
        self._fields = attrgetter(*self._paths)
        self._most_steps, self._steps_a_copy = most_steps, steps_holding(plant, VALUES_A_COPY)
        self._waiting: list[tuple[Any, ...]] = []
        self._arrays: dict[str, np.ndarray] = {}
        self._others: dict[str, list[Any]] = {}
        self._copied = 0

    def __len__(self) -> int:
        return self._copied + len(self._waiting)

    @property
    def room(self) -> int:
        """For how many more steps."""
        return self._most_steps - len(self)

    def take(self, record: StepRecord) -> None:
        self._waiting.append(self._fields(record))
        if len(self._waiting) >= self._steps_a_copy:
            self._copy()

    def __getitem__(self, path: str) -> np.ndarray:
        """A field of arrays or numbers, with a row for each step. It is valid until `clear`."""
        self._copy()
        return self._arrays[path][: self._copied] if path in self._arrays else np.array(self._others[path])

    def listed(self, path: str) -> list[Any]:
        """Any other field."""
        self._copy()
        return self._others[path]

    def clear(self) -> None:
        self._waiting, self._others, self._copied = [], {}, 0

    def _copy(self) -> None:
        if not self._waiting:
            return
        rows = slice(self._copied, len(self))
        for path, values in zip(self._paths, zip(*self._waiting, strict=True), strict=True):
            first = values[0]
            if not isinstance(first, np.ndarray):
                self._others.setdefault(path, []).extend(values)
                continue
            if path not in self._arrays:
                self._arrays[path] = np.empty((self._most_steps, *first.shape), first.dtype)
            room = self._arrays[path][rows]
            # Such fields as the state of the switches are one and the same array for hours.
            if all(map(is_, values, repeat(first))):
                room[:] = first
            else:
                np.concatenate(values, out=room.reshape(len(values) * len(first), *first.shape[1:]))
        self._copied, self._waiting = len(self), []

"""Quantities that are functions of the clock alone, and the blocks in which they are sent."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Protocol

import numpy as np

from simulators.arrays import EPOCH, HOUR_MS, MINUTE_MS, SLOT_MS, Floats, Ints
from simulators.profiles.noise import Noise
from simulators.state import Stateful

BLOCK_MS = 4 * HOUR_MS
SAMPLES_A_SLOT = 3


def clock_ms_of(time: datetime) -> int:
    """Milliseconds since 1970 on the run's own clock, which has no zone."""
    return (time.replace(tzinfo=None) - EPOCH) // timedelta(milliseconds=1)


class Profile(Protocol):
    """Values have a row for each of the ascending times, and a column for each element or one for them all."""

    def actual(self, clock_ms: Ints) -> Floats: ...

    def forecast(self, clock_ms: Ints) -> Floats: ...

    def changes(self, from_ms: int, until_ms: int) -> Ints:
        """The times in the span at which a new value begins."""
        ...


def minutes(from_ms: int, until_ms: int) -> Ints:
    """Random profiles change on the minute, whatever the run's step."""
    return np.arange(-(-from_ms // MINUTE_MS) * MINUTE_MS, until_ms, MINUTE_MS)


@dataclass(frozen=True, eq=False)
class Sampled:
    """Each row holds until the next, and is forecast exactly. The first and last hold beyond the ends."""

    clock_ms: Ints
    values: Floats

    def actual(self, clock_ms: Ints) -> Floats:
        return self.values[np.maximum(self.clock_ms.searchsorted(clock_ms, "right") - 1, 0)]

    def forecast(self, clock_ms: Ints) -> Floats:
        return self.actual(clock_ms)

    def changes(self, from_ms: int, until_ms: int) -> Ints:
        return self.clock_ms[slice(*self.clock_ms.searchsorted([from_ms, until_ms]))]


def constant(value: float) -> Sampled:
    return Sampled(np.zeros(1, np.int64), np.array([[value]], float))


@dataclass(frozen=True)
class Misforecast:
    """A known profile whose forecast is off by a relative error of standard deviation `error`."""

    truth: Profile
    error: float
    noise: Noise

    def actual(self, clock_ms: Ints) -> Floats:
        return self.truth.actual(clock_ms)

    def forecast(self, clock_ms: Ints) -> Floats:
        factor = 1 + self.error * self.noise.at(clock_ms - clock_ms % MINUTE_MS)
        return self.truth.actual(clock_ms) * np.maximum(factor, 0)

    def changes(self, from_ms: int, until_ms: int) -> Ints:
        return np.union1d(self.truth.changes(from_ms, until_ms), minutes(from_ms, until_ms))


def slot_means(profile: Profile, clock_ms: int, slots: int) -> Floats:
    """The forecast's mean over each of the scheduling slots that begin at `clock_ms`."""
    gap_ms = SLOT_MS // SAMPLES_A_SLOT
    values = profile.forecast(clock_ms + gap_ms // 2 + gap_ms * np.arange(slots * SAMPLES_A_SLOT))
    return values.reshape(slots, SAMPLES_A_SLOT, -1).mean(axis=1)


@dataclass(frozen=True, eq=False)
class Block:
    """Some hours of a profile, as shares of each element's nominal power, with the forecast for the time beyond."""

    time_ms: list[int]
    actual: Floats
    forecast: Floats
    outlook: Floats
    """A row for each slot from the block's start."""

    def row(self, time_ms: int) -> int:
        return bisect_right(self.time_ms, time_ms) - 1


@dataclass(frozen=True, eq=False)
class Metered:
    """What users' own simulators report."""

    load_kw: Floats
    """For each bus, on top of its demand."""
    load_kvar: Floats
    available_kw: Floats
    """For each unit, in place of its profile; or NaN."""


@dataclass(frozen=True, eq=False)
class Weather:
    """The present block of each profile."""

    load: Block
    wind: Block
    solar: Block
    price: Block
    export_price: Block
    fixed: Block | None = None
    reactive_load: Block | None = None
    metered: Metered | None = None


class ProfileSimulator(Stateful):
    """The load, wind or solar simulator. It needs no state, since a profile depends on the clock alone."""

    def __init__(self, profile: Profile, start_clock_ms: int, width: int, horizon_ms: int) -> None:
        self._profile, self._start_clock_ms = profile if width else constant(0), start_clock_ms
        self.width = width
        """How many buses or units follow the profile."""
        self._slots = -(-(BLOCK_MS + horizon_ms) // SLOT_MS)
        self._last: Block | None = None
        self._outlook = np.zeros((0, 1))
        """That of the last block, before it was widened."""

    def block(self, time_ms: int) -> Block:
        """The block that holds `time_ms`."""
        first_ms = time_ms - time_ms % BLOCK_MS
        if self._last is None or self._last.time_ms[0] != first_ms:
            begin = self._start_clock_ms + first_ms
            clock_ms = np.union1d([begin], self._profile.changes(begin, begin + BLOCK_MS))
            self._outlook = self._outlook_from(first_ms)
            tables = self._profile.actual(clock_ms), self._profile.forecast(clock_ms), self._outlook
            wide = (np.broadcast_to(table, (len(table), self.width)) for table in tables)
            self._last = Block((clock_ms - self._start_clock_ms).tolist(), *wide)
        return self._last

    def _outlook_from(self, first_ms: int) -> Floats:
        """The slots that the block before had too are not worked out again."""
        clock_ms = self._start_clock_ms + first_ms
        if self._last is None or self._last.time_ms[0] != first_ms - BLOCK_MS:
            return slot_means(self._profile, clock_ms, self._slots)
        known = self._outlook[BLOCK_MS // SLOT_MS :]
        later = slot_means(self._profile, clock_ms + len(known) * SLOT_MS, self._slots - len(known))
        return np.concatenate([known, later])

"""The controllers' settings, in the units in which they compute."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from simulators.arrays import HOUR_MS, MINUTE_MS, SECOND_MS, Floats
from simulators.plant import OperatingLimits


@dataclass(frozen=True)
class ExchangeLimits:
    """The limits on the exchange with the upstream grid, for all substations together."""

    max_import_kw: float = np.inf
    max_export_kw: float = np.inf

    @cached_property
    def is_limited(self) -> bool:
        return min(self.max_import_kw, self.max_export_kw) < np.inf


class Channel(Protocol):
    """What carries the messages between the coordinator and the microgrids' agents."""

    def round_trips_ms(self, time_ms: int, rounds: int) -> Floats:
        """How long each microgrid takes to answer, a row for each round of an exchange that begins at `time_ms`."""


@dataclass(frozen=True)
class Settings:
    step_ms: int = 60 * SECOND_MS
    schedule: Literal["optimal", "fixed"] = "optimal"
    boundaries: Literal["dynamic", "redrawn", "static", "none"] = "dynamic"
    shedding: Literal["optimal", "greedy"] = "optimal"
    dispatch: Literal["deterministic", "pso"] = "deterministic"
    coordination: Literal["central", "agents"] = "central"
    agree_within_ms: int = 5 * MINUTE_MS
    channel: Channel | None = None
    """None where every message arrives at once."""
    reserve: float = 0.05
    hysteresis: float = 0.03
    lookahead_ms: int = 24 * HOUR_MS
    outage_reserve_ms: int = 2 * HOUR_MS
    schedule_until_ms: int = 24 * HOUR_MS
    """By then storage has its opening charge again."""
    reconnection_ms: int = 360 * SECOND_MS
    """From the return of the grid until an island is on it again, with a margin."""
    frequency_band_pu: tuple[float, float] | None = None
    """The deviations of frequency at which the first units trip. None where transients are not followed."""
    hold_ms: int = 300 * SECOND_MS
    restart_ms: int = 60 * SECOND_MS
    redraw_ms: int = HOUR_MS
    """Zero for never."""
    redraw_margin: float = 0.2
    pickup_ms: int | None = None
    """The time between blocks of load that an island picks up; None takes it all at once."""
    limits: OperatingLimits = field(default_factory=OperatingLimits)
    exchange: ExchangeLimits = field(default_factory=ExchangeLimits)
    start_clock_ms: int = 0
    """When the run begins, in milliseconds since 1970."""

    @property
    def islands_apart(self) -> bool:
        """Each microgrid becomes an island of its own when the grid is lost."""
        return self.boundaries in ("static", "redrawn")

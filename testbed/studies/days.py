"""The eight seasonal days, and the share of the year that each stands for."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np

from simulators.arrays import DAY_MS, MINUTE_MS, Floats
from simulators.errors import InputError
from simulators.profile import EPOCH, clock_ms_of
from testbed.scenario.case import Case
from testbed.scenario.study_settings import SEASONAL_DAYS, SEASONS

DAYS_A_YEAR = 365
WEIGHTS = {name: (2 if name.endswith("weekend") else 5) / 28 for name in SEASONAL_DAYS}
# The ISO weeks and weekdays whose seasonal load is nearest the mean of their kind.
TYPICAL_WEEK = dict(zip(SEASONS, (3, 16, 28, 43), strict=True))
TYPICAL_WEEKDAY = {"weekday": 4, "weekend": 6}
SAMPLE_MS = 5 * MINUTE_MS


@dataclass(frozen=True)
class Day:
    name: str
    start: datetime
    """Its midnight, on the clock of the scenario's `start`."""
    weight: float
    """The share of the year that it stands for."""


def kind_of(day: date) -> str:
    """Winter is December to February."""
    return f"{SEASONS[day.month % 12 // 3]}-{'weekend' if day.weekday() >= 5 else 'weekday'}"


def seasonal_days(case: Case, names: Sequence[str] | None, lasting_ms: int = DAY_MS) -> list[Day]:
    """The named days or dates, or else all of the eight that the profiles hold. Days of one kind share its weight.

    Profile files must hold each day until `lasting_ms` after its midnight.
    """
    if (span := covered_ms(case)) is None:
        year, parts = case.scenario.start.year, (name.split("-") for name in SEASONAL_DAYS)
        dates = {f"{s}-{p}": date.fromisocalendar(year, TYPICAL_WEEK[s], TYPICAL_WEEKDAY[p]) for s, p in parts}
    else:
        held = [EPOCH.date() + timedelta(k) for k in range(-(-span[0] // DAY_MS), (span[1] - lasting_ms) // DAY_MS + 1)]
        dates = _typical_dates(case, held) if held else {}
        dates |= {name: date.fromisoformat(name) for name in set(names or ()) & set(map(str, held))}
        first, last = (f"{EPOCH + timedelta(milliseconds=ms):%Y-%m-%d %H:%M}" for ms in span)
        if missing := [name for name in names or ([] if held else ["day"]) if name not in dates]:
            raise InputError(
                f"{case.name}: the profile files run from {first} to {last}, which holds no {', '.join(missing)} "
                f"from its midnight until {lasting_ms / 3.6e6:.3g} h later. Choose other days, or give longer files."
            )
    chosen = {name: dates.get(name) or date.fromisoformat(name) for name in names or dates}
    alike = Counter(map(kind_of, chosen.values()))
    return [
        Day(
            name, datetime.combine(day, time(), case.scenario.start.tzinfo), WEIGHTS[kind_of(day)] / alike[kind_of(day)]
        )
        for name, day in chosen.items()
    ]


def missing_kinds(days: Sequence[Day]) -> list[str]:
    present = {kind_of(day.start) for day in days}
    return [name for name in SEASONAL_DAYS if name not in present]


def covered_ms(case: Case) -> tuple[int, int] | None:
    return getattr(case, "covered_ms", None)


def _typical_dates(case: Case, held: list[date]) -> dict[str, date]:
    """Of each kind, the day whose mean load, wind and sun, in kW, lie nearest the means of all its kind."""
    means_kw, kinds, typical = np.array([_means_kw(case, day) for day in held]), np.array([*map(kind_of, held)]), {}
    for name in SEASONAL_DAYS:
        if len(rows := np.flatnonzero(kinds == name)):
            typical[name] = held[rows[np.linalg.norm(means_kw[rows] - means_kw[rows].mean(axis=0), axis=1).argmin()]]
    return typical


def _means_kw(case: Case, day: date) -> Floats:
    """Seasonal wind and sun are left out: they are drawn from the seed, on which the choice must not depend."""
    clock_ms = clock_ms_of(datetime.combine(day, time())) + np.arange(SAMPLE_MS // 2, DAY_MS, SAMPLE_MS)
    units, profiles, sources = case.plant.units, case.scenario.profiles, case.sources
    load = sources.load.forecast if profiles.load.is_seasonal else sources.load.actual
    means_kw = [(load(clock_ms).mean(axis=0) * case.plant.network.buses.load_kw).sum()]
    for kind in ("wind", "solar"):
        if len(rated_kw := units.kw[units.of_kind(kind)]) and not getattr(profiles, kind).is_seasonal:
            means_kw.append((getattr(sources, kind).actual(clock_ms).mean(axis=0) * rated_kw).sum())
    return np.array(means_kw)

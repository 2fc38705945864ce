"""The eight seasonal days, and the share of the year that each stands for."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np

from simulators.arrays import DAY_MS, HOUR_MS, MINUTE_MS, Floats
from simulators.errors import InputError
from simulators.profile import EPOCH, clock_ms_of
from testbed.scenario.case import Case, build_case
from testbed.scenario.profiles import profile_specs
from testbed.scenario.study_settings import SEASONAL_DAYS, SEASONS

DAYS_A_YEAR = 365
WEIGHTS = {name: (2 if name.endswith("weekend") else 5) / 28 for name in SEASONAL_DAYS}
# The ISO weeks and weekdays whose seasonal load is nearest the mean of their kind.
TYPICAL_WEEK = dict(zip(SEASONS, (3, 16, 28, 43), strict=True))
TYPICAL_WEEKDAY = {"weekday": 4, "weekend": 6}
SAMPLE_MS = 5 * MINUTE_MS
MOST_TRIES = 20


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
    if case.covered_ms is None:
        chosen = {name: _usual_date(name, case.scenario.start.year) for name in names or SEASONAL_DAYS}
        if any(spec.file for spec in profile_specs(case.scenario).values()):
            # A file without dates is the same on every day, and is checked on one.
            _on(case, next(iter(chosen.values())), lasting_ms)
    else:
        chosen = _dates_of_files(case, case.covered_ms, names, lasting_ms)
    alike = Counter(map(kind_of, chosen.values()))
    return [
        Day(name, _midnight(case, day), WEIGHTS[kind_of(day)] / alike[kind_of(day)]) for name, day in chosen.items()
    ]


def missing_kinds(days: Sequence[Day]) -> list[str]:
    present = {kind_of(day.start) for day in days}
    return [name for name in SEASONAL_DAYS if name not in present]


def _usual_date(name: str, year: int) -> date:
    if name not in SEASONAL_DAYS:
        return date.fromisoformat(name)
    season, part = name.split("-")
    return date.fromisocalendar(year, TYPICAL_WEEK[season], TYPICAL_WEEKDAY[part])


def _midnight(case: Case, day: date) -> datetime:
    return datetime.combine(day, time(), case.scenario.start.tzinfo)


def _on(case: Case, day: date, lasting_ms: int, any_dates: bool = False) -> Case:
    """The case moved to a day, which checks its profile files there as a run would."""
    moved = case.scenario.model_copy(
        update={"start": _midnight(case, day), "duration": lasting_ms / 1000, "events": []}
    )
    return build_case(moved, case.folder, case.name, f"{case.name}, on {day}", any_dates)


def _dates_of_files(
    case: Case, span_ms: tuple[int, int], names: Sequence[str] | None, lasting_ms: int
) -> dict[str, date]:
    numbers = range(-(-span_ms[0] // DAY_MS), (span_ms[1] - lasting_ms) // DAY_MS + 1)
    held = [EPOCH.date() + timedelta(number) for number in numbers]
    if _takes_a_year(case):
        held = [day for day in held if day.year == case.scenario.start.year]
    of_kind = {kind: days for kind in SEASONAL_DAYS if (days := [day for day in held if kind_of(day) == kind])}
    if missing := [name for name in names or of_kind or ["day"] if name not in {*of_kind, *map(str, held)}]:
        first, last = (f"{EPOCH + timedelta(milliseconds=ms):%Y-%m-%d %H:%M}" for ms in span_ms)
        if span_ms[0] >= span_ms[1]:
            raise InputError(
                f"{case.name}: the profile files have no dates in common: one ends at {last}, and another begins at "
                f"{first}. Give each profile the `year` to take from its file."
            )
        raise InputError(
            f"{case.name}: the profile files run from {first} to {last}, which holds no {', '.join(missing)} "
            f"from its midnight until {lasting_ms / HOUR_MS:.3g} h later. Choose other days, or give longer files."
        )
    return {
        name: _first_sound(
            case, _typical_first(case, of_kind[name]) if name in of_kind else [date.fromisoformat(name)], lasting_ms
        )
        for name in names or of_kind
    }


def _takes_a_year(case: Case) -> bool:
    """A profile takes the run's dates from another year of its file."""
    return any(spec.year for spec in profile_specs(case.scenario).values())


def _typical_first(case: Case, days: list[date]) -> list[date]:
    """By how near each day's mean load, wind and sun, in kW, lie to the means of them all."""
    # A leap day in only one of the two years shifts the dates, so each month is then laid on the file afresh.
    firsts = {day.month: day for day in reversed(days)} if _takes_a_year(case) else {}
    months = {month: _on(case, day, DAY_MS, any_dates=True) for month, day in firsts.items()}
    means_kw = np.array([_means_kw(months.get(day.month, case), day) for day in days])
    return [days[row] for row in np.linalg.norm(means_kw - means_kw.mean(axis=0), axis=1).argsort(kind="stable")]


def _first_sound(case: Case, days: list[date], lasting_ms: int) -> date:
    """Pass over a day on which a run would be refused, as for a gap in a file."""
    refusals = []
    for day in days[:MOST_TRIES]:
        try:
            _on(case, day, lasting_ms)
        except InputError as refusal:
            refusals.append(refusal)
        else:
            return day
    raise refusals[0]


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

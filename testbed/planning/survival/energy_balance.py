"""Follow the power, the fuel and the charge of one island through many outages. It is compiled."""

from typing import NamedTuple

import numpy as np

from simulators.arrays import Floats, Ints
from simulators.kernels import helper, threaded_kernel

# The columns of the table of sources. A tank's fuel counts as the kWh that it yields.
KW, KVAR, FORMS, WEATHER, LIMIT, FULL_KWH, IDLE_KW, CHARGE_KW, ROUND_TRIP, START_H, REPAIR_H = range(11)
SOURCE_COLUMNS = 11
# What limits a source's energy.
UNLIMITED, TANK, STORE = range(3)
# An interruption that is over within this time does not end a start.
MOMENTARY_H = 5 / 60
EMPTY_KWH = 1e-6


class IslandDemand(NamedTuple):
    """What an island's load asks of its sources, beside its own kW."""

    kvar_per_kw: float
    capacitive_kvar: float
    no_load_kw: float
    loss_per_kw2: float
    least_kw: float
    """It has to take on other load up to this, for a generator's minimum or for its capacitors."""
    most_kw: float
    reserve: float
    power_margin: float
    energy_margin: float
    outage_reserve_h: float


@threaded_kernel
def lasting_hours(
    load_kw: Floats,
    output: Floats,
    first_row: Ints,
    periods: int,
    period_h: float,
    sources: Floats,
    opening_kwh: Floats,
    failure_h: Floats,
    demand: IslandDemand,
) -> Floats:
    """How long the island carries its load in each outage.

    `load_kw` and `output` have a row for each period, and each outage begins at its `first_row`. `opening_kwh` and
    `failure_h` have a row for each source and a column for each outage.
    """
    count = len(sources)
    lasted_h = np.full(len(first_row), periods * period_h)
    energy_kwh = np.zeros(count)
    able_kw = np.zeros(count)
    peak_kw = load_kw.max()
    for outage in range(len(first_row)):
        row = first_row[outage]
        for source in range(count):
            energy_kwh[source] = opening_kwh[source, outage]
        _keep_reserve(load_kw, output, row, periods, period_h, sources, energy_kwh, demand)
        for period in range(periods):
            time_h = period * period_h
            for source in range(count):
                failed_h = failure_h[source, outage]
                is_out = failed_h < time_h + period_h and time_h < failed_h + sources[source, REPAIR_H]
                is_dry = sources[source, LIMIT] != UNLIMITED and energy_kwh[source] < EMPTY_KWH
                able_kw[source] = 0.0 if is_out else _available_kw(sources, source, output, row + period)
                if is_dry and sources[source, LIMIT] == TANK:
                    able_kw[source] = 0.0
            kw = max(load_kw[row + period], demand.least_kw)
            if not _has_power(kw, sources, able_kw, energy_kwh, demand, period == 0):
                lasted_h[outage] = time_h
                break
            drawn_kw = (kw + demand.no_load_kw + demand.loss_per_kw2 * kw * kw) * demand.energy_margin
            covered = _supply(drawn_kw, peak_kw, period_h, sources, able_kw, energy_kwh)
            if covered < 1:
                lasted_h[outage] = time_h + covered * period_h
                break
    return lasted_h


@helper
def _available_kw(sources: Floats, source: int, output: Floats, row: int) -> float:
    column = int(sources[source, WEATHER])
    return float(sources[source, KW] * (output[row, column] if column >= 0 else 1.0))


@helper
def _keep_reserve(
    load_kw: Floats,
    output: Floats,
    row: int,
    periods: int,
    period_h: float,
    sources: Floats,
    energy_kwh: Floats,
    demand: IslandDemand,
) -> None:
    """On the grid, the controllers keep in storage what the first hours of an outage would draw from it."""
    held_kwh = 0.0
    room_kwh = 0.0
    for source in range(len(sources)):
        if sources[source, LIMIT] == STORE:
            held_kwh += energy_kwh[source]
            room_kwh += sources[source, FULL_KWH] - energy_kwh[source]
    if room_kwh <= 0:
        return
    wanted_kwh = 0.0
    for period in range(int(np.ceil(demand.outage_reserve_h / period_h))):
        at = row + min(period, periods - 1)
        deficit_kw = load_kw[at]
        for source in range(len(sources)):
            if sources[source, LIMIT] != STORE:
                deficit_kw -= _available_kw(sources, source, output, at)
        wanted_kwh += max(deficit_kw, 0.0) * min(period_h, demand.outage_reserve_h - period * period_h)
    filled = min(max(wanted_kwh - held_kwh, 0.0) / room_kwh, 1.0)
    for source in range(len(sources)):
        if sources[source, LIMIT] == STORE:
            energy_kwh[source] += filled * (sources[source, FULL_KWH] - energy_kwh[source])


@helper
def _has_power(
    load_kw: float, sources: Floats, able_kw: Floats, energy_kwh: Floats, demand: IslandDemand, is_first: bool
) -> bool:
    """Whether some source forms the grid, and together they have the real and the reactive power."""
    kw = load_kw * demand.power_margin
    real_kw = 0.0
    reactive_kvar = demand.capacitive_kvar
    is_formed = False
    for source in range(len(sources)):
        is_late = is_first and sources[source, START_H] > MOMENTARY_H
        if able_kw[source] > 0 and not is_late:
            is_formed |= sources[source, FORMS] > 0
            reactive_kvar += sources[source, KVAR]
            if sources[source, LIMIT] != STORE or energy_kwh[source] >= EMPTY_KWH:
                real_kw += able_kw[source]
    needed_kw = kw * (1 + demand.reserve) + demand.no_load_kw + demand.loss_per_kw2 * kw * kw
    is_enough = real_kw >= needed_kw and reactive_kvar >= kw * demand.kvar_per_kw
    return is_formed and is_enough and kw <= demand.most_kw


@helper
def _supply(kw: float, peak_kw: float, hours: float, sources: Floats, able_kw: Floats, energy_kwh: Floats) -> float:
    """Draw a period's energy, and return the share of the period that it covers."""
    unlimited_kw = 0.0
    tanks_kw = 0.0
    for source in range(len(sources)):
        if sources[source, LIMIT] == UNLIMITED:
            unlimited_kw += able_kw[source]
        elif sources[source, LIMIT] == TANK and able_kw[source] > 0:
            tanks_kw += able_kw[source]
            energy_kwh[source] = max(energy_kwh[source] - sources[source, IDLE_KW] * hours, 0.0)
    lack_kw = kw - unlimited_kw
    if lack_kw <= 0:
        _charge(-lack_kw, hours, sources, able_kw, energy_kwh)
        return 1.0
    # Storage goes first, to make room for sun and wind, unless the generators will need it at the peak.
    stores_go_first = tanks_kw >= peak_kw
    first, second = (STORE, TANK) if stores_go_first else (TANK, STORE)
    left_kw = _draw(lack_kw, first, hours, sources, able_kw, energy_kwh)
    if left_kw > 0:
        left_kw = _draw(left_kw, second, hours, sources, able_kw, energy_kwh)
    elif not stores_go_first:
        fuel_kwh = 0.0
        for source in range(len(sources)):
            if sources[source, LIMIT] == TANK and able_kw[source] > 0:
                fuel_kwh += energy_kwh[source]
        charged_kw = _charge(min(tanks_kw - lack_kw, fuel_kwh / hours), hours, sources, able_kw, energy_kwh)
        _draw(charged_kw, TANK, hours, sources, able_kw, energy_kwh)
    return 1.0 - left_kw / lack_kw


@helper
def _draw(kw: float, limit: int, hours: float, sources: Floats, able_kw: Floats, energy_kwh: Floats) -> float:
    """Share a demand among the tanks or the stores by what each can give, and return what is left of it."""
    most_kw = 0.0
    held_kwh = 0.0
    for source in range(len(sources)):
        if sources[source, LIMIT] == limit and able_kw[source] > 0:
            most_kw += min(able_kw[source], energy_kwh[source] / hours)
            held_kwh += energy_kwh[source]
    given_kw = min(kw, most_kw)
    if given_kw <= 0:
        return kw
    # By the energy that they hold, they all run out together. That is possible only within their ratings.
    by_energy = True
    for source in range(len(sources)):
        if sources[source, LIMIT] == limit and able_kw[source] > 0:
            by_energy &= given_kw * energy_kwh[source] / held_kwh <= able_kw[source]
    for source in range(len(sources)):
        if sources[source, LIMIT] == limit and able_kw[source] > 0:
            own_kw = min(able_kw[source], energy_kwh[source] / hours)
            part = energy_kwh[source] / held_kwh if by_energy else own_kw / most_kw
            energy_kwh[source] -= part * given_kw * hours
    return kw - given_kw


@helper
def _charge(spare_kw: float, hours: float, sources: Floats, able_kw: Floats, energy_kwh: Floats) -> float:
    """Put spare power into the stores, and return how much they take."""
    taken_kw = 0.0
    for source in range(len(sources)):
        if sources[source, LIMIT] == STORE and able_kw[source] > 0:
            round_trip = sources[source, ROUND_TRIP]
            room_kw = (sources[source, FULL_KWH] - energy_kwh[source]) / round_trip / hours
            kw = max(min(spare_kw - taken_kw, sources[source, CHARGE_KW], room_kw), 0.0)
            energy_kwh[source] += kw * round_trip * hours
            taken_kw += kw
    return taken_kw

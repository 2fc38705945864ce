"""Operating states: from Xu's and Wu's distributions, or from a scenario's profiles."""

from datetime import datetime

import numpy as np
from scipy.special import expit, ndtr, ndtri

from simulators.arrays import DAY_MS, Floats, Ints
from simulators.errors import InputError
from simulators.noise import keyed
from simulators.profile import Profile, clock_ms_of
from simulators.wind import TurbineCurve
from testbed.planning.opf.dispatch import States
from testbed.planning.schema import Sampling
from testbed.scenario.case import Case

# The tables run over winter, spring, summer and autumn. Those for load have the weekday first, then the weekend.
XU_WIND = np.array([
    (-0.0199, 0.48906, 0.95746, 0.005568), (0.40832, 0.46673, 0.97881, -0.0765),
    (0.48423, 0.55561, 0.97956, -0.00874), (0.1866, 0.49059, 0.98015, -0.00616),
])  # fmt: skip
"""Johnson SB of the output: both shapes, the range and the lower end."""
XU_LOAD = np.array([
    [(8.2088, 0.21547, -0.20307), (17.046, 0.29313, -0.28402)],
    [(2.4226, 0.09934, -0.08812), (1.7979, 0.05353, -0.04758)],
    [(8.2088, 0.21547, -0.20307), (17.046, 0.29313, -0.28402)],
    [(5.247, 0.22676, -0.20872), (5.1698, 0.16188, -0.14876)],
])  # fmt: skip
"""Weibull of the deviation from the load's level: shape, scale and location."""
WU_LOAD = np.array([
    [(0.553, 0.015), (0.678, 0.021)], [(0.641, 0.019), (0.551, 0.014)],
    [(0.560, 0.016), (0.649, 0.018)], [(0.624, 0.019), (0.564, 0.015)],
])  # fmt: skip
"""Normal, cut off at 0 and 1: mean and standard deviation."""
WU_WIND_SCALE_M_PER_S, WU_WIND_SHAPE = 10.0, 2.0
# Profiles are read this many days at a time, which bounds the memory on a large network.
BLOCK_MS = 16 * DAY_MS


def sample_states(case: Case, sampling: Sampling, count: int) -> States:
    """A Latin hypercube over the time of year, the load and the wind, keyed by the case's seed."""
    rng = keyed(case.scenario.seed, "planning/states", count)
    when, load_draw, wind_draw = ((rng.permutation(count) + rng.uniform(1e-9, 1, count)) / count for _ in range(3))
    new_year_ms = clock_ms_of(datetime(case.scenario.start.year, 1, 1))
    first_ms, last_ms = case.covered_ms or (new_year_ms, new_year_ms + 365 * DAY_MS)
    clock_ms = first_ms + (np.sort(when) * (last_ms - first_ms - 1)).astype(np.int64)
    month = clock_ms.astype("datetime64[ms]").astype("datetime64[M]").astype(np.int64)
    season, weekend = (month + 1) % 12 // 3, ((clock_ms // DAY_MS + 3) % 7 >= 5).astype(np.int64)

    load = wind = None
    if sampling.load == "xu":
        shape, scale, location = XU_LOAD[season, weekend].T
        level = sampling.load_level or _mean(case.sources.load, clock_ms, case.plant.network.buses.load_kw, True)
        load = np.maximum(level + location + scale * (-np.log(load_draw)) ** (1 / shape), 0)
    elif sampling.load == "wu":
        mean, deviation = WU_LOAD[season, weekend].T
        low, high = ndtr(-mean / deviation), ndtr((1 - mean) / deviation)
        load = mean + deviation * ndtri(low + load_draw * (high - low))
    if sampling.wind == "xu":
        skew, spread, width, lowest = XU_WIND[season].T
        wind = np.clip(lowest + width * expit((ndtri(wind_draw) - skew) / spread), 0, 1)
    elif sampling.wind == "wu":
        wind = TurbineCurve().output(WU_WIND_SCALE_M_PER_S * (-np.log(wind_draw)) ** (1 / WU_WIND_SHAPE))
    return states_at(case, clock_ms, load, wind)


def states_at(case: Case, clock_ms: Ints, load: Floats | None = None, wind: Floats | None = None) -> States:
    """What the profiles give at these ascending times, each averaged over the feeder. Gaps in a file are left out."""
    units, sources, tariff = case.plant.units, case.sources, case.tariff
    columns = np.array([
        _mean(sources.load, clock_ms, case.plant.network.buses.load_kw) if load is None else load,
        _mean(sources.wind, clock_ms, units.kw[units.of_kind("wind")]) if wind is None else wind,
        _mean(sources.solar, clock_ms, units.kw[units.of_kind("solar")]),
        *(_mean(price, clock_ms, np.ones(1)) for price in (tariff.price_per_kwh, tariff.export_price_per_kwh)),
    ])  # fmt: skip
    if not (known := np.isfinite(columns).all(axis=0)).any():
        raise InputError(f"{case.name}: the profile files have no time with a value in all of them. Check their dates.")
    return States(*np.ascontiguousarray(columns[:, known]))


def _mean(profile: Profile, clock_ms: Ints, kw: Floats, forecast: bool = False) -> Floats:
    if not kw.any():
        return np.zeros(len(clock_ms))
    read, blocks = profile.forecast if forecast else profile.actual, clock_ms // BLOCK_MS
    return (
        np.concatenate([(read(clock_ms[blocks == block]) * kw).sum(axis=1) for block in np.unique(blocks)]) / kw.sum()
    )

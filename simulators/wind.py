"""Wind: seasonal Weibull speeds, and the turbine curve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from simulators.arrays import MINUTE_MS, Floats, Ints
from simulators.noise import Noise
from simulators.profile import Profile, minutes

# Scale in m/s and shape for Liverpool (Piao, Table 3). Winter is December to February.
WEIBULL = {"winter": (7.46, 2.07), "spring": (7.09, 1.83), "summer": (8.35, 2.27), "autumn": (9.93, 3.0)}
SITE_CORRELATION = 0.9
WEATHER_CORRELATION_H = 8.0
ERROR_CORRELATION_H = 1.0
FORECAST_ERROR = 0.3


class SiteWeather:
    """A standard normal series for each site: a slow part that is forecast, and a faster one that is not.

    `error` is the standard deviation of the second. Sites are keyed by name, so adding one changes no other.
    """

    def __init__(self, seed: int, source: str, sites: Sequence[str], error: float) -> None:
        self._error = min(error, 1.0)
        self._slow, self._fast = (
            Noise(seed, [f"{source}/{part}", *(f"{source}/{part}/{site}" for site in sites)], hours)
            for part, hours in (("weather", WEATHER_CORRELATION_H), ("error", ERROR_CORRELATION_H))
        )

    def forecast(self, clock_ms: Ints) -> Floats:
        return np.sqrt(1 - self._error**2) * self._at_sites(self._slow, clock_ms)

    def actual(self, clock_ms: Ints) -> Floats:
        return self.forecast(clock_ms) + self._error * self._at_sites(self._fast, clock_ms)

    @staticmethod
    def _at_sites(noise: Noise, clock_ms: Ints) -> Floats:
        series = noise.at(clock_ms - clock_ms % MINUTE_MS)
        return np.sqrt(SITE_CORRELATION) * series[:, :1] + np.sqrt(1 - SITE_CORRELATION) * series[:, 1:]


class SeasonalWind:
    """Speed in m/s at each site."""

    def __init__(self, seed: int, sites: Sequence[str], error: float | None = None) -> None:
        self._weather = SiteWeather(seed, "wind", sites, FORECAST_ERROR if error is None else error)

    def actual(self, clock_ms: Ints) -> Floats:
        return _weibull(self._weather.actual(clock_ms), clock_ms)

    def forecast(self, clock_ms: Ints) -> Floats:
        return _weibull(self._weather.forecast(clock_ms), clock_ms)

    def changes(self, from_ms: int, until_ms: int) -> Ints:
        return minutes(from_ms, until_ms)


def _weibull(normal: Floats, clock_ms: Ints) -> Floats:
    month = clock_ms.astype("datetime64[ms]").astype("datetime64[M]").astype(np.int64) % 12
    scale, shape = np.array(list(WEIBULL.values()))[(month + 1) % 12 // 3].T[:, :, None]
    return scale * (-log_ndtr(-normal)) ** (1 / shape)


@dataclass(frozen=True, eq=False)
class TurbineCurve:
    """Output grows with the cube of speed up to the rating. The defaults give Wu's capacity factor of 0.308."""

    cut_in_m_per_s: Floats | float = 3.0
    rated_m_per_s: Floats | float = 15.0
    cut_out_m_per_s: Floats | float = 25.0

    def output(self, speed_m_per_s: Floats) -> Floats:
        """As a share of the rating."""
        turning = (speed_m_per_s >= self.cut_in_m_per_s) & (speed_m_per_s <= self.cut_out_m_per_s)
        return np.minimum(speed_m_per_s / self.rated_m_per_s, 1) ** 3 * turning


@dataclass(frozen=True)
class Turbines:
    """A profile of speeds, seen as each turbine's share of its rating."""

    speed: Profile
    curve: TurbineCurve

    def actual(self, clock_ms: Ints) -> Floats:
        return self.curve.output(self.speed.actual(clock_ms))

    def forecast(self, clock_ms: Ints) -> Floats:
        return self.curve.output(self.speed.forecast(clock_ms))

    def changes(self, from_ms: int, until_ms: int) -> Ints:
        return self.speed.changes(from_ms, until_ms)

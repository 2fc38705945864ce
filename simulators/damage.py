"""What an interruption costs customers: Zhu's table of sector damage functions."""

import numpy as np

from simulators.arrays import Floats, share

DURATION_MIN = (1.0, 20.0, 60.0, 480.0)
COST_PER_KW = {
    "industrial": (1.625, 3.868, 9.085, 55.81),
    "commercial": (0.381, 2.969, 8.552, 83.01),
    "agricultural": (0.06, 0.343, 0.649, 4.12),
    "residential": (0.001, 0.093, 0.482, 16.69),
    "government": (0.044, 0.369, 1.492, 26.04),
    "office": (4.778, 9.878, 21.06, 119.2),
}
SECTORS = tuple(COST_PER_KW)


def ranking_cost_per_kw(sectors: dict[str, float]) -> float:
    """The eight-hour cost of a mix of sectors, by which Zhu ranks loads."""
    return sum(weight * COST_PER_KW[sector][-1] for sector, weight in sectors.items())


def interruption_cost_per_kw(sectors: Floats, cost_per_kw: Floats, duration_min: Floats) -> Floats:
    """Each load's cost for one interruption: its sectors' curve, scaled to pass through `cost_per_kw` at 8 hours.

    The curve is linear between the table's points, starts from zero, and grows in proportion beyond the last.
    """
    table = np.array(list(COST_PER_KW.values()))
    curves = np.array([np.interp(duration_min, (0, *DURATION_MIN), (0, *costs)) for costs in table]).T
    beyond = np.maximum(duration_min / DURATION_MIN[-1], 1)
    return (sectors * curves).sum(axis=1) * beyond * share(cost_per_kw, sectors @ table[:, -1])

"""Each load's interruptions, followed from their first step to their last."""

import numpy as np

from simulators.arrays import Bools, Floats, Ints, all_of, any_of, share
from simulators.damage import interruption_cost_per_kw
from simulators.plant import Loads
from simulators.state import Stateful


class Interruptions(Stateful):
    """An interruption costs its mean lost kW times the damage table's cost at its real duration."""

    STATE = ("_hours", "_lost_kwh", "_ended_cost")

    def __init__(self, loads: Loads) -> None:
        self._loads = loads
        self._hours, self._lost_kwh = np.zeros((2, len(loads)))
        """Of the interruption that each load is in."""
        self._ended_cost = 0.0

    def take(self, on: Bools, demand_kw: Floats, hours: float) -> None:
        if all_of(on) and not np.count_nonzero(self._hours):
            return
        if any_of(ended := on & (self._hours > 0)):
            self._ended_cost += self._cost_of(ended)
        self._hours = (self._hours + hours) * ~on
        self._lost_kwh = (self._lost_kwh + demand_kw * hours) * ~on

    @property
    def cost(self) -> float:
        """An interruption that has not ended counts for as long as it has lasted."""
        return self._ended_cost + self._cost_of(self._hours > 0)

    def costs(self, rows: Bools | Ints) -> Floats:
        """What the interruption that each of these loads is in has cost so far."""
        loads, hours = self._loads, self._hours[rows]
        cost_per_kw = interruption_cost_per_kw(loads.sectors[rows], loads.cost_per_kw[rows], hours * 60)
        return share(self._lost_kwh[rows], hours) * cost_per_kw

    def _cost_of(self, rows: Bools) -> float:
        return float(self.costs(rows).sum())

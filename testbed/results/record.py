"""One step, as everything that a person sees is drawn from it."""

import numpy as np
from msgspec import Struct, structs

from simulators.arrays import Bools
from simulators.interface import Dispatch, Event
from simulators.messages import Conditions, GridState


class StepRecord(Struct, frozen=True, eq=False):
    conditions: Conditions
    """As they turned out: with the transients of picking up load, and the normal demand of the loads that stay off.

    The demand of a load that is on, on an unbalanced network, is that at the voltage that it has.
    """
    dispatch: Dispatch
    grid: GridState

    def __post_init__(self) -> None:
        conditions, grid = self.conditions, self.grid
        follows_voltage = grid.node_v_pu is not None
        if grid.transients or follows_voltage or conditions.normal_kw is not conditions.demand_kw:
            # A pick-up's transient is not added twice when a record is copied.
            added = tuple(transient for transient in grid.transients if transient not in conditions.transients)
            taken_kw = grid.served_kw + grid.curtailed_kw if follows_voltage else conditions.demand_kw
            demand_kw = np.where(grid.load_on, taken_kw, conditions.normal_kw)
            settled = structs.replace(conditions, demand_kw=demand_kw, transients=conditions.transients + added)
            structs.force_setattr(self, "conditions", settled)

    @property
    def events(self) -> tuple[Event, ...]:
        return self.conditions.events + self.dispatch.events + self.grid.events

    @property
    def collapsed(self) -> Bools:
        """The buses that lost their supply in this step to a collapse of frequency or voltage."""
        buses = self.grid.collapsed.copy()
        for transient in self.conditions.transients:
            buses[transient.buses] |= transient.collapsed
        return buses

"""Move generators and storage, and then curtail wind and solar, as little as the network's limits need."""

import numpy as np
from msgspec import structs

from controllers.estimation.capability import Capability
from controllers.estimation.snapshot import Snapshot
from controllers.security.corrective_actions import CLEARANCE, Violation
from controllers.solvers.linear import Programme
from simulators.arrays import Floats, clip, sum_by
from simulators.network.topology import off_usual_supply
from simulators.powerflow.flow import Flow

# A kW is moved only if it gives this share of the relief that the best one gives.
WORTHWHILE = 0.02
# Curtailing a kW of wind or sun counts as moving this many.
CURTAILMENT = 10


class Redispatch:
    """It remembers each violation that it has met in a step, so that curing one does not bring another back."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._relief: list[Floats] = []
        self._needed: list[float] = []
        self._from_kw: Floats | None = None

    def narrowed(self, flow: Flow, found: list[Violation]) -> Capability | None:
        """Ranges that hold the units where they should go, or None if they can do no more.

        A user's fixed schedule gives way only where load would otherwise be shed.
        """
        snapshot, parts = self._snapshot, flow.parts
        units, capability, settings = snapshot.plant.units, snapshot.capability, snapshot.settings
        optimal, part = settings.schedule == "optimal", parts.of_bus[units.bus]
        movable = (off_usual_supply(snapshot.plant.network, parts.closed)[units.bus] | optimal) & flow.online
        movable = np.where(units.is_renewable, flow.online & units.of_kind("wind", "solar"), movable)
        movable &= capability.high_kw > capability.low_kw
        now_kw = clip(flow.p_kw, capability.low_kw, capability.high_kw)
        self._from_kw = from_kw = now_kw if self._from_kw is None else self._from_kw
        for violation in found:
            if (relief := violation.relief.of_unit.real * movable * (part == violation.part)).any():
                self._relief.append(relief)
                # Each further round aims further inside, since the sensitivities have then proved too hopeful.
                self._needed.append(violation.size + CLEARANCE * len(self._relief) + relief @ (now_kw - from_kw))
        if not self._relief:
            return None

        # Each limit is scaled so that its best unit relieves it by one for a kW.
        scale = np.abs(self._relief).max(axis=1, keepdims=True)
        relief, needed = np.array(self._relief) / scale, np.array(self._needed)[:, None] / scale
        islanded = ~parts.on_grid[part]
        may_lower = islanded | units.is_renewable | (optimal and not settings.exchange.is_limited)
        lp = Programme()
        up = lp.variables(from_kw.shape, 0, (capability.high_kw - from_kw) * movable, 1)
        down = lp.variables(
            from_kw.shape,
            0,
            (from_kw - capability.low_kw) * (movable & may_lower),
            np.where(units.is_renewable, CURTAILMENT, 1),
        )
        limits = lp.constraints(needed.shape, needed, np.inf)
        lp.add(limits, up, relief)
        lp.add(limits, down, -relief)
        lp.add(
            limits,
            lp.variables(
                needed.shape,
                0,
                np.inf,
                CURTAILMENT / WORTHWHILE if (movable & units.is_renewable & (relief < 0)).any() else 1 / WORTHWHILE,
            ),
            1,
        )
        # In an island, what some give up others must take on: the change since the first flow, as loads may have gone.
        change_kw = sum_by(part, (now_kw - from_kw) * (movable & islanded), parts.count)
        balances = lp.constraints((parts.count,), change_kw, change_kw)
        lp.add(balances[part], up, islanded)
        lp.add(balances[part], down, -1.0 * islanded)
        if (x := lp.loaded(presolve=False).optimum()) is None:
            return None
        p_kw = from_kw + x[up] - x[down]
        if (np.array(self._relief) @ (p_kw - now_kw)).max() < CLEARANCE / 10:
            return None
        # Whatever else moves to balance the step must not undo this.
        helps, harms = (relief > WORTHWHILE).any(axis=0), (relief < -WORTHWHILE).any(axis=0) & may_lower
        p_kw = clip(p_kw, capability.low_kw, capability.high_kw)
        return structs.replace(
            capability,
            low_kw=np.where(helps & ~units.is_renewable, p_kw, capability.low_kw),
            high_kw=np.where(harms, p_kw, capability.high_kw),
        )


def backed_off(snapshot: Snapshot, flow: Flow, p_kw: Floats) -> Capability | None:
    """Ranges that halve the power of generators and storage where they may have broken a flow on the grid.

    Only the optimal schedule gives way. Wind and solar do in any case, if they exceed the load.
    """
    units, capability, parts = snapshot.plant.units, snapshot.capability, flow.parts
    part = parts.of_bus[units.bus]
    here = np.isin(part, list(flow.failures)) & parts.on_grid[part]
    demand_kw = snapshot.observation.demand_kw @ np.isin(parts.of_bus[snapshot.plant.loads.bus], list(flow.failures))
    exporting = p_kw @ here > demand_kw
    # What supplies the load from nearby helps the flow, unless the part as a whole exports.
    here &= np.where(
        units.is_renewable, exporting, (snapshot.settings.schedule == "optimal") & (exporting | (p_kw < 0))
    )
    halved_kw = clip(p_kw / 2, capability.low_kw, capability.high_kw)
    if np.abs(p_kw - halved_kw) @ here < 0.02 * (units.kw @ here) + 1e-6:
        return None
    low_kw = np.where(here, clip(-np.abs(halved_kw), capability.low_kw, capability.high_kw), capability.low_kw)
    return structs.replace(
        capability,
        low_kw=low_kw,
        high_kw=np.where(here, clip(np.abs(halved_kw), low_kw, capability.high_kw), capability.high_kw),
    )

"""With `control.ems: builtin`: standing orders override the EMS, which is shown them so that it plans around them."""

import numpy as np
from msgspec import structs

from controllers.custom.direct_dispatch import or_else
from controllers.custom.standing import OFF, ON, STANDBY, StandingOrders
from simulators.arrays import Bools
from simulators.interface import DE_ENERGISED, Dispatch, Observation, Ordered, Overruling, Status
from simulators.plant import Plant


def as_ordered(plant: Plant, standing: StandingOrders, observation: Observation) -> Observation:
    """What the EMS observes: a held unit or switch as an operator's, and a load that is held off as taking nothing."""
    observation = structs.replace(observation, status=_status(plant, standing, observation.status))
    held_off = standing[Ordered.LOAD_ON] == OFF
    held_kw = standing[Ordered.CURTAILED_KW]
    is_curtailed = ~np.isnan(held_kw)
    if not (held_off | is_curtailed).any():
        return observation
    curtailed_kw = np.minimum(or_else(held_kw, 0.0), observation.controllable_kw)
    kept = (1 - curtailed_kw / np.where(curtailed_kw > 0, observation.demand_kw, 1)) * ~held_off
    telemetry = observation.telemetry
    if telemetry:
        # Or the EMS would take it for a load that a relay has dropped.
        is_live = telemetry.island[plant.loads.bus] != DE_ENERGISED
        telemetry = structs.replace(telemetry, load_on=telemetry.load_on | (held_off & is_live))
    return structs.replace(
        observation,
        demand_kw=observation.demand_kw * kept,
        demand_kvar=observation.demand_kvar * kept,
        controllable_kw=observation.controllable_kw * ~(held_off | is_curtailed),
        forecast_kw=observation.forecast_kw * kept,
        forecast=structs.replace(observation.forecast, demand_kw=observation.forecast.demand_kw * kept),
        telemetry=telemetry,
    )


def _status(plant: Plant, standing: StandingOrders, status: Status) -> Status:
    running = standing[Ordered.RUNNING]
    usable = (running != OFF) & (running != STANDBY)
    held_kw = standing[Ordered.KW]
    # The EMS would stop a generator that is held at nothing.
    held_kw = np.where((running == ON) & (held_kw == 0), plant.units.min_kw, held_kw)
    return structs.replace(
        status,
        revision=status.revision + standing.revision,
        pinned=or_else(standing[Ordered.CLOSED], -1).astype(np.int64),
        held_kw=held_kw,
        in_service=status.in_service & usable,
        running=status.running & usable,
        starting=status.starting & usable,
    )


def overridden(standing: StandingOrders, dispatch: Dispatch, dropped: Bools) -> Dispatch:
    """The EMS's dispatch under the standing orders. A load that protection has `dropped` is the EMS's again."""
    load_on = standing[Ordered.LOAD_ON]
    return structs.replace(
        dispatch,
        load_on=(dispatch.load_on | ((load_on == ON) & ~dropped)) & (load_on != OFF),
        curtailed_kw=or_else(standing[Ordered.CURTAILED_KW], dispatch.curtailed_kw),
        p_kw=or_else(standing.of_user(Ordered.KW), dispatch.p_kw),
        q_kvar=or_else(standing[Ordered.KVAR], dispatch.q_kvar),
        island_vm_pu=or_else(standing[Ordered.VM_PU], dispatch.island_vm_pu),
        untrimmed=~np.isnan(standing.of_user(Ordered.KW)),
    )


def overruling(
    plant: Plant, standing: StandingOrders, observation: Observation, dispatch: Dispatch
) -> Overruling | None:
    """Where the EMS has shut a unit down, holds a load off or has moved a switch, all against the user's action."""
    status, units = observation.status, plant.units
    parts = status.parts(plant.network)
    running = standing[Ordered.RUNNING]
    shut_down = status.in_service & ~dispatch.online & ~status.starting & (running != OFF) & (running != STANDBY)
    shut_down &= (status.running | units.is_generator) & ~parts.has_fault[parts.of_bus[units.bus]]
    wanted_kw = np.minimum(or_else(standing.of_user(Ordered.KW), 0.0), observation.available_kw)
    supply_kw = float(np.abs(wanted_kw) @ shut_down)

    live = parts.on_grid.copy()
    live[parts.of_bus[units.bus[dispatch.online & units.grid_forming]]] = True
    load_on = standing[Ordered.LOAD_ON]
    wanted_on = load_on != OFF if standing.owns_shedding else standing.of_user(Ordered.LOAD_ON) == ON
    held_off = wanted_on & ~dispatch.load_on & live[parts.of_bus[plant.loads.bus]]
    load_kw = float(observation.demand_kw @ held_off)

    closed = standing.of_user(Ordered.CLOSED)
    switches = 0 if status.switching else int((~np.isnan(closed) & (closed != status.closed) & ~status.faulted).sum())
    return Overruling(supply_kw, load_kw, switches) if supply_kw or load_kw or switches else None

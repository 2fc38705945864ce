"""What the controllers know in a step."""

import numpy as np
from msgspec import Struct, field, structs

from controllers.estimation.capability import Capability
from controllers.estimation.topology import Topology
from controllers.settings import Settings
from simulators.arrays import HOUR_MS, MINUTE_MS, Bools, Floats
from simulators.interface import Observation
from simulators.plant import Plant

# Energy above a floor may be drawn within this time. A shortfall is made up within the longer one.
DRAWN_WITHIN_MS = MINUTE_MS
MADE_UP_WITHIN_H = 0.5
NONE_COMMITTED = np.zeros(1, bool)


class Ration(Struct, frozen=True, eq=False):
    """An island's stored energy against two floors: what critical load will need, and what all firm load will.

    A floor's *release* is the rate at which it falls. It is negative while storage has to charge.
    """

    above_critical_kwh: float = np.inf
    critical_release_kw: float = 0.0
    above_firm_kwh: float = np.inf
    firm_release_kw: float = 0.0
    round_trip: float = 1.0
    fuelled_kw: float = np.inf
    """The firm load that the fuel allows."""
    uncurtailed_kw: float = np.inf
    """The whole load that it allows. Controllable load beyond that is curtailed."""

    def before_shedding_kw(self, span_ms: int) -> float:
        """What storage may give for so long while any load is on that is not critical."""
        return self._allowed_kw(self.above_critical_kwh, self.critical_release_kw, span_ms)

    def before_curtailing_kw(self, span_ms: int) -> float:
        """What storage may give for so long while controllable load is on."""
        return self._allowed_kw(self.above_firm_kwh, self.firm_release_kw, span_ms)

    def lasts_ms(self, storage_kw: float) -> int | None:
        """How long storage can give this power until it comes down to the next floor, if it does."""
        floors = (self.above_critical_kwh, self.critical_release_kw), (self.above_firm_kwh, self.firm_release_kw)
        hours = [kwh / (storage_kw - kw) for kwh, kw in floors if 0 < kwh < np.inf and storage_kw > kw + 1e-6]
        return max(int(min(hours) * HOUR_MS), DRAWN_WITHIN_MS) if hours else None

    def _allowed_kw(self, above_kwh: float, release_kw: float, span_ms: int) -> float:
        hours = span_ms / HOUR_MS if above_kwh > 0 else MADE_UP_WITHIN_H
        kw = release_kw + above_kwh / hours
        return kw if kw > 0 else kw / self.round_trip


class Snapshot(Struct, frozen=True, eq=False):
    plant: Plant
    settings: Settings
    observation: Observation
    capability: Capability
    topology: Topology
    schedule_kw: Floats
    committed: Bools = NONE_COMMITTED
    """The generators that the plans have running."""
    rations: dict[int, Ration] = field(default_factory=dict)
    """By area, for the islands that are short of energy."""
    span_ms: int = DRAWN_WITHIN_MS
    """How long the loads that are chosen must be able to stay on."""


def with_more_load(snapshot: Snapshot) -> Snapshot:
    """As if every load were larger by the hysteresis."""
    observation, factor = snapshot.observation, 1 + snapshot.settings.hysteresis
    larger = structs.replace(
        observation,
        demand_kw=observation.demand_kw * factor,
        demand_kvar=observation.demand_kvar * factor,
        controllable_kw=observation.controllable_kw * factor,
    )
    return structs.replace(snapshot, observation=larger)


def with_lasting_supply(snapshot: Snapshot, span_ms: int) -> Snapshot:
    """Storage counts only with the power that it can keep up for so long."""
    capability, span_ms = snapshot.capability, max(span_ms, snapshot.span_ms)
    lasting_kw = np.where(snapshot.plant.units.is_storage, capability.stored_kwh * HOUR_MS / span_ms, np.inf)
    high_kw, island_high_kw = (
        np.maximum(np.minimum(kw, lasting_kw), capability.low_kw)
        for kw in (capability.high_kw, capability.island_high_kw)
    )
    capability = structs.replace(capability, high_kw=high_kw, island_high_kw=island_high_kw)
    return structs.replace(snapshot, capability=capability, span_ms=span_ms)

"""How much the stores of an island that is short of energy may give."""

import numpy as np

from controllers.estimation.snapshot import Snapshot
from simulators.arrays import Bools, Floats, Ints, Phasors, clip
from simulators.powerflow.droop import droop

# A store keeps its rated power for this long in hand.
STANDBY_H = 2 / 60


def rationed_high_kw(snapshot: Snapshot, load_on: Bools, loss_kva: Phasors) -> Floats:
    """The units' highest set-points. Storage that later load will need gives no more than the firm load takes now."""
    capability, units = snapshot.capability, snapshot.plant.units
    if not snapshot.rations:
        return capability.high_kw
    high_kw = capability.high_kw.copy()
    firm_kw = snapshot.observation.demand_kw - snapshot.observation.controllable_kw
    for index, ration in snapshot.rations.items():
        area = snapshot.topology.areas[index]
        stores = area.units[units.is_storage[area.units]]
        if not len(stores):
            continue
        others_kw = area.of_units(high_kw * ~units.is_storage)
        needed_kw = area.of_loads_on(firm_kw, load_on) + loss_kva[index].real - others_kw
        allowed_kw = max(ration.before_curtailing_kw(snapshot.span_ms), needed_kw)
        # An empty store is no reserve, so each keeps a little charge for as long as the others can make up for that.
        spare_kw = (capability.stored_kwh - STANDBY_H * units.kw)[stores] / STANDBY_H
        standing_by_kw = clip(spare_kw, capability.low_kw[stores], high_kw[stores])
        if standing_by_kw.sum() >= needed_kw:
            high_kw[stores] = standing_by_kw
        if allowed_kw < high_kw[stores].sum():
            high_kw[stores] = _shared_by_energy(snapshot, stores, high_kw[stores], allowed_kw)
    return high_kw


def _shared_by_energy(snapshot: Snapshot, stores: Ints, high_kw: Floats, total_kw: float) -> Floats:
    """Share a power so that the stores run empty, or full, together. The power of each then stays at hand."""
    storage, capability = snapshot.observation.storage, snapshot.capability
    left_kwh = (storage.deliverable_kwh if total_kw > 0 else storage.absorbable_kwh)[stores]
    low_kw = capability.low_kw[stores]
    return droop(total_kw, clip(np.zeros(len(stores)), low_kw, high_kw), left_kwh, low_kw, high_kw)[0]

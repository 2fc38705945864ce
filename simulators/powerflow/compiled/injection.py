"""The current-injection method, or implicit Z-bus method (Chen et al., IEEE Trans. Power Delivery 6(3), 1991)."""

from simulators.arrays import Phasors, Table
from simulators.kernels import inner
from simulators.powerflow.compiled.legs import add_currents
from simulators.powerflow.compiled.records import Rows
from simulators.powerflow.compiled.sparse import squared, substitute

TOLERANCE_PU = 1e-8
MAX_ITERATIONS = 60


@inner
def inject_currents(
    start: Rows,
    other: Rows,
    factors: Phasors,
    legs: Table,
    drawing: Rows,
    leg_kva: Phasors,
    no_load_pu: Phasors,
    v_pu: Phasors,
    vector: Phasors,
) -> bool:
    """Move `v_pu` to the voltages that the legs' own currents cause, and return whether they settled."""
    count = len(v_pu) - 1
    for _ in range(MAX_ITERATIONS):
        for node in range(count + 1):
            vector[node] = 0j
        add_currents(legs, drawing, leg_kva, v_pu, vector)
        substitute(start, other, factors, vector)
        for node in range(count):
            new_pu = no_load_pu[node] - vector[node]
            vector[node] = new_pu - v_pu[node]
            v_pu[node] = new_pu
        if _is_settled(legs, drawing, vector):
            return True
    return False


@inner
def _is_settled(legs: Table, drawing: Rows, change_pu: Phasors) -> bool:
    """It is judged across the legs, since rounding never lets a system without a ground come to rest against earth."""
    for place in range(len(drawing)):
        leg = legs[drawing[place]]
        if not squared(change_pu[leg.from_node] - change_pu[leg.to_node]) < TOLERANCE_PU * TOLERANCE_PU:
            return False
    return True

"""What loads and units draw at a given voltage."""

import math
from typing import Any

from simulators.arrays import Phasors, Table
from simulators.kernels import inner
from simulators.network.conductors import BandLaw
from simulators.powerflow.compiled.records import Rows
from simulators.powerflow.compiled.sparse import squared, times

_CONSTANT_CURRENT = int(BandLaw.CONSTANT_CURRENT)
_CONSTANT_IMPEDANCE = int(BandLaw.CONSTANT_IMPEDANCE)


@inner
def admittance(leg: Any, rated_kva: complex, square_pu: float) -> complex:
    """What a leg looks like at a voltage with this square. The law is that of `LoadLegs`."""
    if rated_kva == 0:
        return 0j
    if leg.is_constant:
        return times(rated_kva.conjugate(), 1 / square_pu)
    rated = times(rated_kva.conjugate(), leg.per_square_pu)
    square = square_pu * leg.per_square_pu
    if square <= leg.low_pu * leg.low_pu:
        return rated
    if square > leg.max_pu * leg.max_pu:
        return times(rated, _current_at(leg, leg.max_pu) / leg.max_pu)
    if square <= leg.min_pu * leg.min_pu:
        size = math.sqrt(square)
        way = (size - leg.low_pu) / (leg.min_pu - leg.low_pu)
        current = leg.low_pu + (_current_at(leg, leg.min_pu) - leg.low_pu) * way
        return times(rated, current / size)
    return complex(rated.real * _per_square(square, leg.p_exponent), rated.imag * _per_square(square, leg.q_exponent))


@inner
def _current_at(leg: Any, edge_pu: float) -> float:
    """At an edge of the leg's band, in per unit of its rated current."""
    if leg.law == _CONSTANT_IMPEDANCE:
        return edge_pu
    return 1.0 if leg.law == _CONSTANT_CURRENT else 1 / edge_pu


@inner
def _per_square(square: float, exponent: float) -> float:
    """`u ** exponent / u ** 2`. The usual exponents are spared the general power, which is slow."""
    if exponent == 0:
        return 1 / square
    if exponent == 1:
        return 1 / math.sqrt(square)
    if exponent == 2:
        return 1.0
    return math.pow(square, exponent / 2 - 1)


@inner
def add_currents(legs: Table, drawing: Rows, leg_kva: Phasors, v_pu: Phasors, current: Phasors) -> None:
    """Add what the legs draw from each node, beyond what the matrix has of them."""
    ground = len(v_pu) - 1
    for place in range(len(drawing)):
        row = drawing[place]
        leg = legs[row]
        across_pu = v_pu[leg.from_node] - v_pu[leg.to_node]
        drawn = (admittance(leg, leg_kva[row], squared(across_pu)) - leg.in_matrix_kva) * across_pu
        current[leg.from_node] += drawn
        if leg.to_node != ground:
            current[leg.to_node] -= drawn


@inner
def set_powers(legs: Table, nodes: Table, buses: Table, units: Table, leg_kva: Phasors, drawing: Rows) -> int:
    """Spread each bus's load and each unit's output over its legs. One with an end on a dead node gets none.

    The legs that carry any current are listed in `drawing`. Return their number.
    """
    count = 0
    for row in range(len(legs)):
        leg = legs[row]
        if not (nodes[leg.from_node].is_live and nodes[leg.to_node].is_live):
            whole_kva = 0j
        elif leg.is_unit:
            unit = units[leg.owner]
            # The reactive power of a unit that holds a voltage is an unknown of the power flow.
            whole_kva = -complex(unit.p_kw, 0.0 if unit.is_holding else unit.q_kvar)
        else:
            whole_kva = buses[leg.owner].load_kva
        leg_kva[row] = times(leg.per_kw, whole_kva.real) + complex(0.0, leg.per_kvar * whole_kva.imag)
        if leg_kva[row] != 0 or leg.in_matrix_kva != 0:
            drawing[count] = row
            count += 1
    return count


@inner
def add_drawn(legs: Table, drawing: Rows, leg_kva: Phasors, v_pu: Phasors, buses: Table) -> None:
    """Book to each bus what its loads draw at these voltages."""
    for place in range(len(drawing)):
        row = drawing[place]
        leg = legs[row]
        if not leg.is_unit:
            square_pu = squared(v_pu[leg.from_node] - v_pu[leg.to_node])
            buses[leg.owner].drawn_kva += times(admittance(leg, leg_kva[row], square_pu).conjugate(), square_pu)

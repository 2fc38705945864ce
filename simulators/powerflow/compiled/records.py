"""The tables that the compiled power flow reads and writes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.arrays import Floats, Ints, Phasors, Table, record

Rows = NDArray[np.uint32]
"""Indices without a sign, which compiled code follows without testing for one."""

NONE = -1


NODE = record(
    is_live=bool,
    is_fixed=bool,  # its voltage is given: a source holds it, or it is dead
    is_polar=bool,  # Newton-Raphson moves its magnitude and angle, and not its real and imaginary parts
    island=np.int32,
    start_pu=complex,  # these two are for an island's reference at 1 pu
    no_load_pu=complex,
    held_pu=float,  # the magnitude that units hold there, or 0
    holder_count=np.int32,
    holder_kvar=float,  # the sum of their ratings
)

# A load, or one phase of a unit. At its rated voltage it draws `per_kw * P + 1j * per_kvar * Q` of its owner's P and Q.
LEG = record(
    from_node=np.uint32,
    to_node=np.uint32,
    owner=np.uint32,  # a load's bus, or the unit
    is_unit=bool,
    is_constant=bool,  # it draws the same power at any voltage
    per_kw=complex,
    per_kvar=float,
    per_square_pu=float,  # 1 / its rated voltage squared
    in_matrix_kva=complex,  # the admittance that stands for it in the matrix
    p_exponent=float,  # the rest are as in `LoadLegs`
    q_exponent=float,
    law=np.int32,
    low_pu=float,
    min_pu=float,
    max_pu=float,
)

UNIT = record(
    node=np.uint32,
    is_online=bool,
    is_islanded=bool,
    is_renewable=bool,
    is_holding=bool,  # it holds the voltage of its node at `vm_pu`
    keeps_kvar=bool,  # it stays at its reactive set-point, in an island too
    side=np.int8,  # 1 while it stays at its upper reactive limit, -1 at its lower one, and otherwise 0
    vm_pu=float,
    kvar=float,
    kva=float,
    gain_kw=float,
    setpoint_kw=float,
    low_kw=float,
    high_kw=float,
    setpoint_kvar=float,
    island_vm_pu=float,
    rating_kvar=float,  # what it has room for beside its real power
    p_kw=float,
    q_kvar=float,
)

ISLAND = record(
    first=np.uint32,  # its units are `members[first:last]`
    last=np.uint32,
    reference=np.uint32,
    vm_pu=float,
    need_kva=complex,  # its load and its losses, as far as they are known
    missing_kva=complex,  # what its reference gives beyond its share
    tolerance_kva=float,
    fall_pu=float,
    short_kva=complex,
)

BUS = record(island=np.int32, load_kva=complex, guess_kva=complex, drawn_kva=complex, loss_kva=complex)

# One conductor of an element. The current into it is the sum of `entries[first:last]`, each times its node's voltage.
TERMINAL = record(
    node=np.uint32,
    first=np.uint32,
    last=np.uint32,
    loss_bus=np.int32,
    branch=np.int32,
    is_from_end=bool,
    pct_per_kva=float,  # its loading for each unit of current
)
ENTRY = record(node=np.uint32, y_kva=complex)
BRANCH = record(sent_kva=complex, loss_kva=complex, loading_pct=float)

# A real 2-by-2 matrix as its two columns: what a complex number's real part gives, and what its imaginary part gives.
BLOCK = record(by_real=complex, by_imag=complex)


class Pattern(NamedTuple):
    """Where a matrix and its factors have entries. Their values are the diagonal, then L by column, then U by row."""

    start: Rows
    """Column `k` of L has the rows `other[start[k]:start[k + 1]]`, and row `k` of U has those columns."""
    other: Rows
    target: Rows
    """The value that each product of an entry of L and one of U is taken from, in the order of elimination."""


class Coefficients(NamedTuple):
    """What stays the same while the switches, the taps and the running units do."""

    matrix: Phasors
    factors: Phasors
    legs: Table
    members: Ints
    terminals: Table
    entries: Table


class FlowArrays(NamedTuple):
    """What one power flow is given and writes."""

    nodes: Table
    units: Table
    islands: Table
    buses: Table
    branches: Table
    v_pu: Phasors
    currents: Phasors
    """Into each terminal."""


class Workspace(NamedTuple):
    """Room that the rounds need, and that nobody reads afterwards."""

    no_load_pu: Phasors
    """At the voltage that each island's reference holds."""
    drawing: Rows
    """For a list of legs."""
    leg_kva: Phasors
    """What each leg draws at its rated voltage."""
    vector: Phasors
    """For a value at each node."""
    jacobian: Table
    shares: Floats
    """For five values of each unit."""

"""Sparse factors with a fixed pattern, without pivoting (Tinney and Walker, Proc. IEEE 55(11), 1967)."""

from simulators.arrays import Bools, Phasors
from simulators.kernels import Out, in_place_kernel, inner
from simulators.powerflow.compiled.records import Pattern, Rows


@inner
def squared(value: complex) -> float:
    """The square of the magnitude."""
    return value.real * value.real + value.imag * value.imag


@inner
def times(value: complex, factor: float) -> complex:
    """`value * factor`, for which numba would take four products."""
    return complex(value.real * factor, value.imag * factor)


@in_place_kernel
def factorise(pattern: Pattern, values: Out, is_fixed: Bools) -> None:
    """Turn a matrix into L, the inverse of D, and U. A fixed node has 0 for that inverse, so no current moves it."""
    start, target = pattern.start, pattern.target
    count = len(start) - 1
    lower = values[count:]
    upper = values[count + len(pattern.other) :]
    update = 0
    for node in range(count):
        pivot = values[node]
        inverse = 0j if is_fixed[node] else times(pivot.conjugate(), 1 / squared(pivot))
        values[node] = inverse
        for below in range(start[node], start[node + 1]):
            lower[below] *= inverse
            for beside in range(start[node], start[node + 1]):
                values[target[update]] -= lower[below] * upper[beside]
                update += 1
        for beside in range(start[node], start[node + 1]):
            upper[beside] *= inverse


@inner
def substitute(start: Rows, other: Rows, factors: Phasors, vector: Phasors) -> None:
    """Turn injected currents into the voltages that they cause."""
    count = len(start) - 1
    lower = factors[count:]
    upper = factors[count + len(other) :]
    for node in range(count):
        value = vector[node]
        for entry in range(start[node], start[node + 1]):
            vector[other[entry]] -= lower[entry] * value
    for node in range(count - 1, -1, -1):
        value = vector[node] * factors[node]
        for entry in range(start[node], start[node + 1]):
            value -= upper[entry] * vector[other[entry]]
        vector[node] = value


@inner
def multiply(start: Rows, other: Rows, matrix: Phasors, v_pu: Phasors, current: Phasors) -> None:
    """The currents that these voltages drive into the network."""
    count = len(start) - 1
    lower = matrix[count:]
    upper = matrix[count + len(other) :]
    for node in range(count):
        current[node] = matrix[node] * v_pu[node]
    for node in range(count):
        for entry in range(start[node], start[node + 1]):
            current[other[entry]] += lower[entry] * v_pu[node]
            current[node] += upper[entry] * v_pu[other[entry]]


@in_place_kernel
def respond(pattern: Pattern, factors: Phasors, vector: Out) -> None:
    """`substitute`, for Python."""
    substitute(pattern.start, pattern.other, factors, vector)


@in_place_kernel
def spread(pattern: Pattern, matrix: Phasors, factors: Phasors, fixed_pu: Phasors, v_pu: Out) -> None:
    """Find the voltages that the fixed nodes cause while nothing is injected. `fixed_pu` is zero at the others."""
    multiply(pattern.start, pattern.other, matrix, fixed_pu, v_pu)
    substitute(pattern.start, pattern.other, factors, v_pu)
    for node in range(len(pattern.start) - 1):
        v_pu[node] = fixed_pu[node] - v_pu[node]

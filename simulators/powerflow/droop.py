"""How units share what their set-points leave over."""

import numpy as np
from msgspec import Struct

from simulators.arrays import Floats
from simulators.kernels import Out, in_place_kernel
from simulators.powerflow.compiled.sharing import follow_droop, share_real


def droop(total: float, setpoint: Floats, gain: Floats, low: Floats, high: Floats) -> tuple[Floats, float]:
    """Outputs `setpoint + gain * x`, each within its range, that come closest to `total`; and that `x`."""
    rows = np.array((setpoint, gain, low, high), float)
    x = _droop(float(total), rows)
    return rows[0], x


def share_real_power(
    total_kw: float, setpoint_kw: Floats, gain_kw: Floats, low_kw: Floats, high_kw: Floats, renewable_kw: Floats
) -> tuple[Floats, float]:
    """An island's outputs, and its fall in frequency in per unit, as the power flow finds them."""
    rows = np.array((setpoint_kw, gain_kw, low_kw, high_kw, renewable_kw), float)
    fall_pu = _share_real(float(total_kw), rows)
    return rows[0], fall_pu


@in_place_kernel
def _droop(total: float, rows: Out) -> float:
    return follow_droop(total, rows[0], rows[1], rows[2], rows[3])


@in_place_kernel
def _share_real(total_kw: float, rows: Out) -> float:
    return share_real(total_kw, rows[0], rows[1], rows[2], rows[3], rows[4])


class Window(Struct, frozen=True, eq=False):
    """A set-point for each unit, and the range that droop may move it in until the next step."""

    p_kw: Floats
    low_kw: Floats
    high_kw: Floats

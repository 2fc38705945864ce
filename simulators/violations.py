"""Voltages and loadings beyond the operating limits, as lines for the log."""

import numpy as np

from simulators.arrays import Floats
from simulators.interface import Event
from simulators.kernels import in_place_kernel
from simulators.network import wording
from simulators.network.model import Network
from simulators.plant import OperatingLimits
from simulators.powerflow.flow import Flow

# Less than this beyond a limit is rounding.
VOLTAGE_SLACK_PU = 1e-6
LOADING_SLACK_PCT = 1e-3


def violations(
    network: Network, limits: OperatingLimits, vm_pu: Floats, high_pu: Floats, loading_pct: Floats
) -> list[Event]:
    """The worst breach of each limit. A de-energised bus has NaN in `vm_pu`.

    On an unbalanced network `vm_pu` is each bus's lowest conductor, and `high_pu` its highest.
    """
    lowest_pu, highest_pu, most_pct = extremes(vm_pu, high_pu, loading_pct)
    found = []
    if lowest_pu < limits.min_vm_pu - VOLTAGE_SLACK_PU:
        bus = _named(network, int(np.nanargmin(vm_pu)))
        reason = f"{bus} is at {lowest_pu:.4f} pu, under the limit of {limits.min_vm_pu:g}"
        found.append(Event("limit_violation", "min_vm_pu", reason))
    if highest_pu > limits.max_vm_pu + VOLTAGE_SLACK_PU:
        bus = _named(network, int(np.nanargmax(high_pu)))
        reason = f"{bus} is at {highest_pu:.4f} pu, over the limit of {limits.max_vm_pu:g}"
        found.append(Event("limit_violation", "max_vm_pu", reason))
    if most_pct > limits.loading_pct + LOADING_SLACK_PCT:
        name = network.branch_names[loading_pct.argmax()]
        reason = f"branch {name} carries {most_pct:.1f}%, over the limit of {limits.loading_pct:g}%"
        found.append(Event("limit_violation", "loading_pct", reason))
    return found


@in_place_kernel
def extremes(low_vm_pu: Floats, high_vm_pu: Floats, loading_pct: Floats) -> tuple[float, float, float]:
    """The lowest and the highest voltage, which are infinite if no bus is live, and the highest loading."""
    lowest_pu, highest_pu, most_pct = np.inf, -np.inf, 0.0
    for bus in range(len(low_vm_pu)):
        if low_vm_pu[bus] < lowest_pu:
            lowest_pu = low_vm_pu[bus]
        if high_vm_pu[bus] > highest_pu:
            highest_pu = high_vm_pu[bus]
    for pct in loading_pct:
        most_pct = max(most_pct, pct)
    return lowest_pu, highest_pu, most_pct


def lost_phases(network: Network, flow: Flow) -> list[Event]:
    """A line for the log if a live bus lacks a phase, as it does when a tie of one phase feeds three."""
    if flow.node_v_pu is None:
        return []
    lacking = flow.live[flow.parts.of_bus] & ~flow.supplied
    if not lacking.any():
        return []
    reason = "no closed conductor brings them all their phases, so their loads are off"
    return [Event("phase_lost", wording.buses(network, lacking), reason)]


def _named(network: Network, bus: int) -> str:
    if network.conductors is None:
        return f"bus {network.bus_labels[bus]}"
    return f"a phase of bus {network.bus_labels[bus]}"

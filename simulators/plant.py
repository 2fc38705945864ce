"""A network with a plan on it: the units, loads, microgrids and switches that a run works with."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from simulators.arrays import Bools, Floats, Ints, Table, record, table
from simulators.costs import CostCurves
from simulators.network.devices import SwitchingDevices, at_either_end
from simulators.network.model import Network
from simulators.network.regulation import Regulation

_UNIT_FLAGS = ("is_generator", "is_storage", "is_renewable", "grid_forming")
_UNIT_FIGURES = ("kw", "min_kw", "ramp_kw_per_min", "kwh", "charge_kw", "efficiency", "soc_min", "soc_max")
_UNIT_ROW = record(**dict.fromkeys(_UNIT_FLAGS, bool), **dict.fromkeys(_UNIT_FIGURES, float))


class Stage(IntEnum):
    """A load's class, in the order of shedding."""

    CONTRACTED = 0
    NORMAL = 1
    CRITICAL = 2


@dataclass(frozen=True, eq=False)
class Units:
    """Every unit, a row each. Fields are named as in a plan; one that a kind does not have holds a neutral value."""

    name: tuple[str, ...]
    kind: tuple[str, ...]
    bus: Ints
    phases: Bools
    """A column for each of phases 1, 2 and 3. On a balanced network every unit has all three."""
    line_to_line: Bools
    """It is connected from phase to phase, so two phases make one leg."""
    kw: Floats
    kvar: Floats
    setpoint_kw: Floats
    setpoint_kvar: Floats
    vm_pu: Floats
    """The voltage that the unit holds at its bus, or NaN."""
    grid_forming: Bools
    droop: Floats
    ramp_kw_per_min: Floats
    min_kw: Floats
    start_s: Floats
    cost_per_kwh: Floats
    cost_per_h: Floats
    cost_per_kw2h: Floats
    valve_cost_per_h: Floats
    valve_rad_per_kw: Floats
    inertia_s: Floats
    response_s: Floats
    kwh: Floats
    charge_kw: Floats
    soc: Floats
    soc_min: Floats
    soc_max: Floats
    efficiency: Floats
    given_kva: Floats
    """The plan's `kva`, or infinity where it gives none."""
    fuel_l: Floats
    """What the tank holds at the start. Infinite for a unit without one."""
    fuel_l_per_kwh: Floats
    fuel_l_per_h: Floats
    overload: Floats
    overload_s: Floats
    enter_service_s: Floats
    availability: Floats
    fail_to_start: Floats
    mttf_s: Floats
    repair_s: Floats
    """Infinite for a unit that never fails, and for one that is never repaired."""

    def __len__(self) -> int:
        return len(self.name)

    def of_kind(self, *kinds: str) -> Bools:
        return np.array([kind in kinds for kind in self.kind], bool)

    @cached_property
    def is_generator(self) -> Bools:
        return self.of_kind("generator")

    @cached_property
    def is_storage(self) -> Bools:
        return self.of_kind("storage")

    @cached_property
    def is_renewable(self) -> Bools:
        """Delivers what is available unless it is curtailed. A fixed source behaves so too."""
        return self.of_kind("wind", "solar", "fixed")

    @cached_property
    def table(self) -> Table:
        """The fields that kernels read, under the same names."""
        return table(_UNIT_ROW, len(self), **{name: getattr(self, name) for name in (*_UNIT_FLAGS, *_UNIT_FIGURES)})

    @cached_property
    def holds_voltage(self) -> Bools:
        return ~np.isnan(self.vm_pu)

    @cached_property
    def kva(self) -> Floats:
        """The limit on P and Q together. Where the plan gives none, it is that of both ratings at once."""
        both_kva = np.hypot(np.maximum(self.kw, self.charge_kw), self.kvar)
        return np.where(np.isfinite(self.given_kva), self.given_kva, both_kva)

    @cached_property
    def has_kva_limits(self) -> bool:
        return bool(np.isfinite(self.given_kva).any())

    def kvar_at(self, p_kw: Floats) -> Floats:
        """The reactive power that each unit can give or take beside this output. Real power comes first."""
        if not self.has_kva_limits:
            return self.kvar
        left_kvar = np.sqrt(np.maximum(self.given_kva**2 - p_kw**2, 0))
        return np.minimum(self.kvar, left_kvar)

    @cached_property
    def has_tank(self) -> Bools:
        return np.isfinite(self.fuel_l)

    @cached_property
    def has_tanks(self) -> bool:
        return bool(self.has_tank.any())

    @cached_property
    def is_curved(self) -> Bools:
        """Its cost has a quadratic or a valve-point term."""
        return (self.cost_per_kw2h > 0) | (self.valve_cost_per_h > 0)

    @cached_property
    def has_curves(self) -> bool:
        """Whether any unit's cost is more than a price per kWh."""
        return bool((self.is_curved | (self.cost_per_h > 0)).any())

    @cached_property
    def curves(self) -> CostCurves:
        terms = self.cost_per_h, self.cost_per_kwh, self.cost_per_kw2h, self.valve_cost_per_h, self.valve_rad_per_kw
        return CostCurves(*terms, self.min_kw)

    def running_cost_per_h(self, p_kw: Floats, online: Bools) -> float:
        """What all the units together cost at these outputs."""
        return float(self.curves.per_h(p_kw) @ online if self.has_curves else self.cost_per_kwh.dot(p_kw))


@dataclass(frozen=True, eq=False)
class Loads:
    """Every load, a row each, in bus order. Each bus has at least one, so that a load step can land anywhere."""

    name: tuple[str, ...]
    bus: Ints
    share: Floats
    """Of its bus's demand."""
    stage: Ints
    cost_per_kw: Floats
    sectors: Floats
    """A column for each sector of the customer damage table."""
    controllable: Floats
    customers: Floats
    sheddable: Bools
    divisible: Bools
    """An island can pick it up a part at a time. It needs a breaker for that."""

    def __len__(self) -> int:
        return len(self.name)


@dataclass(frozen=True, eq=False)
class Plant:
    network: Network
    units: Units
    loads: Loads
    microgrid_names: tuple[str, ...]
    microgrid: Ints
    """Each bus's planned microgrid."""
    devices: SwitchingDevices
    frequency_hz: float
    planned_regulation: Regulation | None = None
    """The plan's regulators and capacitors, which only a balanced network takes."""

    @cached_property
    def regulation(self) -> Regulation | None:
        """None where nothing has taps that move or a switched capacitor."""
        conductors = self.network.conductors
        if conductors is None:
            return self.planned_regulation
        if not (len(conductors.tap_changers) or len(conductors.capacitor_controls)):
            return None
        return Regulation(conductors.tap_changers, conductors.capacitors, conductors.capacitor_controls)

    @cached_property
    def switchable(self) -> Bools:
        """Over switches: it can be operated remotely."""
        return at_either_end(self.devices.is_remote)

    @cached_property
    def is_breaker(self) -> Bools:
        """Over switches: it interrupts a fault by itself."""
        return at_either_end(self.devices.is_protective)

    def boundaries(self, microgrid: Ints) -> Bools:
        """Over switches: its ends lie in different microgrids."""
        branches = self.network.branches
        crosses = microgrid[branches.from_bus] != microgrid[branches.to_bus]
        return np.concatenate([crosses, np.zeros(len(self.network.substations.bus), bool)])


@dataclass(frozen=True)
class OperatingLimits:
    min_vm_pu: float = 0.9
    max_vm_pu: float = 1.1
    loading_pct: float = 100.0

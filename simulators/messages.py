"""What the plant's simulators tell each other and the recorder. It is the true state, so no controller may see it."""

from simulators.arrays import HOUR_MS, Bools, Floats, Ints, Phasors
from simulators.interface import Alarms, Event, FrozenMessage, GeneratorState, Status, StorageState
from simulators.network.regulation import Positions
from simulators.state import savable


@savable
class Transient(FrozenMessage, frozen=True):
    """An island's frequency in the seconds after a disturbance."""

    buses: Ints
    cause: str
    imbalance_kw: float
    """Positive when supply falls short."""
    rocof_hz_per_s: float
    nadir_hz: float
    peak_hz: float
    min_vm_pu: float
    """Below 1 only while the units limit their current. The drop along the lines is not in it."""
    shed_kw: float
    collapsed: bool
    time_s: Floats
    frequency_hz: Floats


class Conditions(FrozenMessage, frozen=True):
    """How things stand as a step begins. An `Observation` is what the meters make of this."""

    time_ms: int
    until_ms: int
    status: Status
    alarms: Alarms
    demand_kw: Floats
    demand_kvar: Floats
    controllable_kw: Floats
    forecast_kw: Floats
    available_kw: Floats
    available_forecast_kw: Floats
    normal_kw: Floats
    """Each load's demand if it were not cold."""
    storage: StorageState
    generators: GeneratorState
    fuel_l: Floats
    events: tuple[Event, ...]
    transients: tuple[Transient, ...]


@savable
class RegulationState(FrozenMessage, frozen=True):
    positions: Positions
    """Those that the step's flows are for, which hold at its middle."""
    tap_operations: Ints
    capacitor_operations: Ints
    """Of each tap changer and each capacitor, from the start of the run to the end of the step."""


@savable
class GridState(FrozenMessage, frozen=True):
    """What really flowed, from `time_ms` until `until_ms`. It returns to the others one step later."""

    time_ms: int
    until_ms: int
    island: Ints
    """For each bus: `ON_GRID`, `DE_ENERGISED`, or its island's number."""
    collapsed: Bools
    """For each bus: it is de-energised because its part cannot balance, or has no power-flow solution."""
    frequency_hz: dict[int, float]
    vm_pu: Floats
    bus_loss_kw: Floats
    """Shunt losses, and each branch's loss booked at its from bus."""
    bus_loss_kvar: Floats
    branch_p_kw: Floats
    branch_q_kvar: Floats
    branch_loss_kw: Floats
    loading_pct: Floats
    load_on: Bools
    served_kw: Floats
    served_kvar: Floats
    curtailed_kw: Floats
    online: Bools
    p_kw: Floats
    q_kvar: Floats
    setpoint_kw: Floats
    soc: Floats
    """At `time_ms`; zero for a unit that stores nothing."""
    import_kw: float
    loss_kw: float
    events: tuple[Event, ...]
    transients: tuple[Transient, ...] = ()
    """Those that the dispatch set off, by picking up load."""
    tripped: Bools | None = None
    """The units that they tripped, if any."""
    node_v_pu: Floats | None = None
    """On an unbalanced network: each node's real and then imaginary voltage against ground, or 0 if it is dead."""
    max_vm_pu: Floats | None = None
    """On an unbalanced network: each bus's highest conductor. There `vm_pu` is its lowest."""
    unit_phase_kw: Floats | None = None
    unit_phase_kvar: Floats | None = None
    """On an unbalanced network: a row for each unit, and a column for each of phases 1, 2 and 3."""
    regulation: RegulationState | None = None
    positions: Positions | None = None
    """Of the taps and the capacitors at `until_ms`, where the plant has any."""

    @property
    def node_voltages_pu(self) -> Phasors | None:
        """`node_v_pu` as complex numbers, which a saved state cannot hold."""
        return None if self.node_v_pu is None else self.node_v_pu.view(complex)

    @property
    def highest_vm_pu(self) -> Floats:
        """Of each bus, on any network."""
        return self.vm_pu if self.max_vm_pu is None else self.max_vm_pu

    @property
    def hours(self) -> float:
        return (self.until_ms - self.time_ms) / HOUR_MS

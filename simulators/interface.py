"""All that passes between the plant and a controller: an `Observation` goes out, and an `Instruction` comes back.

Times are milliseconds since the start of the run. Arrays run over the plant's buses, switches, loads or units.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
from msgspec import Struct, structs

from simulators.arrays import SLOT_MS, Bools, Floats, Ints
from simulators.network.model import Network
from simulators.network.regulation import Positions
from simulators.network.topology import Parts, parts_of
from simulators.state import savable

ON_GRID = 0
DE_ENERGISED = -1
_ARRAY = np.ndarray  # To look it up in numpy for each field would double the time that `_lock` takes.


def _lock(values: tuple[Any, ...]) -> None:
    for value in values:
        if type(value) is _ARRAY:
            # This is `write=False`, which takes twice as long by keyword.
            value.setflags(False)  # type: ignore[call-arg]


class FrozenMessage(Struct, frozen=True, eq=False):
    """Its arrays are read-only, so neither the sender nor a receiver can change it once it is made.

    A struct is made ten times as fast as a frozen dataclass. The two states that users' models return are dataclasses.
    """

    def __post_init__(self) -> None:
        _lock(structs.astuple(self))


@savable
@dataclass(frozen=True, slots=True)
class Event:
    """A line of the run's log: a disturbance or a decision, with why. It is written for people."""

    type: str
    subject: str
    reason: str


class Ordered(StrEnum):
    """What can be ordered of a unit, a load or a switch. A state is 1 for on or closed, and 0 for off or open."""

    KW = "kw"
    KVAR = "kvar"
    VM_PU = "vm_pu"
    RUNNING = "running"
    LOAD_ON = "load_on"
    CURTAILED_KW = "curtailed_kw"
    CLOSED = "closed"


@savable
@dataclass(frozen=True, slots=True)
class OperatorOrder:
    """What an event or a command holds one unit, load or switch at, since `at_ms`."""

    quantity: str
    """One of `Ordered`."""
    row: int
    value: float
    at_ms: int


@savable
class Status(FrozenMessage, frozen=True):
    """The discrete state of the field. `revision` grows whenever any of it changes."""

    revision: int
    closed: Bools
    ends_closed: Bools
    """A row for the from end of each switch and one for its to end. It is `closed` while both are."""
    movable: Bools
    """Over those ends: an order would move it now. A manual switch or a fuse is so once a crew has come."""
    faulted: Bools
    grid_ready: Bools
    """For each substation: the grid is up, and either the feeder is dead or its island has waited long enough."""
    expected_back_ms: Floats
    """Over switches: when a faulted branch, or the grid behind a substation's breaker, is said to be back.

    It is infinite where nobody has said, and 0 where nothing is out.
    """
    stuck: Bools
    """The switch was ordered to move and did not."""
    pinned: Ints
    """An operator holds the switch open (0) or closed (1); otherwise -1."""
    switching: bool
    """An order is under way."""
    in_service: Bools
    running: Bools
    """In service, and a generator up to speed, or wind or solar through its wait to enter service."""
    starting: Bools
    held_kw: Floats
    """An operator's set-point for the unit, or NaN."""
    linked: Bools
    """For each microgrid: it can reach the coordinator."""
    starts: int
    """How often a generator has started since the run began."""
    operator_orders: tuple[OperatorOrder, ...] = ()
    """All that are in force, with those behind `pinned` and `held_kw`."""

    def parts(self, network: Network, closed: Bools | None = None) -> Parts:
        """The connected parts as the switches stand, or as they would in the state `closed`."""
        return parts_of(network, self.closed if closed is None else closed, self.faulted, self.ends_closed)


class Alarms(FrozenMessage, frozen=True):
    """What has happened in the field at this very moment."""

    relay_shed: Bools | None = None
    """The loads that under-frequency relays or a collapse dropped, if any."""
    faulted_buses: Bools | None = None
    """The buses that a fault de-energised, even if it has been isolated since."""
    switch_refused: bool = False
    """An interlock or a synchronism check refused a switching order."""
    collapsed_on_closing: bool = False
    """An island collapsed as a switch closed."""
    power_stepped: bool = False
    """A load or the power available to a unit has jumped away from its profile, or back to it."""
    failed_switching: tuple[Event, ...] = ()
    """Why each switching order that was refused, lost or stuck came to nothing."""


@savable
@dataclass(frozen=True, eq=False, slots=True)
class StorageState:
    """What each storage unit can do from now on, as its battery management system reports it.

    Attributes
    ----------
    soc : array
        The state of charge, as a share of the capacity.
    discharge_kw, charge_kw : array
        The most power that it can give and take at its terminals, in kW. Both are 0 or more.
    deliverable_kwh, absorbable_kwh : array
        The energy that it can give until it is empty and take until it is full, at its terminals, in kWh.
    """

    soc: Floats
    discharge_kw: Floats
    charge_kw: Floats
    deliverable_kwh: Floats
    absorbable_kwh: Floats

    def __post_init__(self) -> None:
        _lock((self.soc, self.discharge_kw, self.charge_kw, self.deliverable_kwh, self.absorbable_kwh))

    def range_kw(self, hours: float) -> tuple[Floats, Floats]:
        """The lowest and the highest power that can be held for so long. Charging is negative."""
        low_kw = np.maximum(-self.absorbable_kwh / hours, -self.charge_kw)
        high_kw = np.minimum(self.deliverable_kwh / hours, self.discharge_kw)
        return low_kw, high_kw


@savable
@dataclass(frozen=True, eq=False, slots=True)
class GeneratorState:
    """What each generator can do in the next step, if it runs.

    Attributes
    ----------
    low_kw, high_kw : array
        The lowest and the highest set-point that it can follow, in kW.
    """

    low_kw: Floats
    high_kw: Floats

    def __post_init__(self) -> None:
        _lock((self.low_kw, self.high_kw))


@savable
class Telemetry(Struct, frozen=True, eq=False):
    """What meters and the state estimator saw of the network in the last step, which began at `time_ms`."""

    time_ms: int
    island: Ints
    """For each bus: `ON_GRID`, `DE_ENERGISED`, or its island's number."""
    load_on: Bools
    online: Bools
    frequency_hz: dict[int, float]
    """By island."""
    vm_pu: Floats
    bus_loss_kw: Floats
    """Shunt losses, and each branch's loss booked at its from bus."""
    bus_loss_kvar: Floats
    branch_p_kw: Floats
    loading_pct: Floats
    served_kw: Floats
    curtailed_kw: Floats
    p_kw: Floats
    max_vm_pu: Floats | None = None
    """On an unbalanced network: each bus's highest conductor. There `vm_pu` is its lowest."""
    positions: Positions | None = None
    """Of the taps and the switched capacitors as that step ended, if there are any."""


class Forecast(FrozenMessage, frozen=True):
    """The means expected in each slot of 15 minutes, a row each. The first row is the slot that holds `first_ms`."""

    first_ms: int
    demand_kw: Floats
    available_kw: Floats
    price_per_kwh: Floats
    export_price_per_kwh: Floats

    def ahead(self, time_ms: int, slots: int) -> "Forecast":
        """So many slots, from the one that holds `time_ms`."""
        first = time_ms // SLOT_MS - self.first_ms // SLOT_MS
        rows = slice(first, first + slots)
        return Forecast(
            time_ms,
            self.demand_kw[rows],
            self.available_kw[rows],
            self.price_per_kwh[rows],
            self.export_price_per_kwh[rows],
        )


class Observation(Struct, frozen=True, eq=False):
    """All that a controller knows as a step begins. Measurements may be late and wrong; `status` is neither.

    It only passes arrays on. Those that the plant still holds came in a `FrozenMessage`, and so are read-only.
    """

    time_ms: int
    until_ms: int
    """The next step, unless the controller asks for an earlier one."""
    status: Status
    alarms: Alarms
    demand_kw: Floats
    """For a load that is off: what it would take if it came on now, which is more if it is cold."""
    demand_kvar: Floats
    controllable_kw: Floats
    available_kw: Floats
    """For each unit: the weather's limit, or else the rating."""
    storage: StorageState
    generators: GeneratorState
    telemetry: Telemetry | None
    """None in the first step."""
    forecast_kw: Floats
    """What each load's demand was expected to be now."""
    available_forecast_kw: Floats
    forecast: Forecast
    fuel_l: Floats
    """For each unit: what its tank holds. Infinite where there is no tank."""


@savable
@dataclass(frozen=True, slots=True)
class Switching:
    """Switches to be moved together."""

    opens: tuple[int, ...]
    closes: tuple[int, ...]
    links: tuple[int, ...] = ()
    """The microgrids whose links carry the order. An order given on the spot needs none."""
    blocks_reclosing: bool = False
    """The switches that it opens do not close again by themselves."""


@dataclass(frozen=True, slots=True)
class Orders:
    """Switches to move, and generators to start and stop. The field takes them, and the controller observes again."""

    switching: Switching | None = None
    starts: tuple[int, ...] = ()
    stops: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.switching or self.starts or self.stops)


NO_ORDERS = Orders()


@dataclass(frozen=True, slots=True)
class Overruling:
    """How far the built-in controllers depart from a user's policy in one step."""

    supply_kw: float = 0.0
    """The set-points and curtailment that differ from the user's, added up without their signs."""
    load_kw: float = 0.0
    """The demand of the loads that are on or off against the user's choice."""
    switches: int = 0
    unanswered: int = 0
    """The questions that a built-in policy answered because the user's was silent."""


class Trading(FrozenMessage, frozen=True):
    """Where the microgrids' agents stand, for the accounts and the summary."""

    price_per_kwh: Floats
    """For each bus: the price that is agreed for now in its area, or NaN."""
    rounds: int
    fall_backs: int
    """Both are counted since the run began. Each microgrid that falls back on a plan of its own counts once."""


class Dispatch(FrozenMessage, frozen=True):
    """What every load and unit is to do until `until_ms`. It closes the controller's part of the step."""

    until_ms: int
    load_on: Bools
    curtailed_kw: Floats
    online: Bools
    p_kw: Floats
    """The set-point of a generator or a storage unit, and the cap on wind and solar."""
    q_kvar: Floats
    island_vm_pu: Floats
    """For each unit: the voltage to hold if it is its island's reference."""
    microgrid: Ints
    """Each bus's microgrid as of now, for the record."""
    events: tuple[Event, ...]
    """The step's decisions, for the log."""
    pickup_blocks: Ints | None = None
    """For each load that comes on in an island: in how many equal blocks. Default: all at once.

    The controller has left the time for the earlier blocks, so the plant tries the last, which has least room.
    """
    trading: Trading | None = None
    """None under central coordination."""
    untrimmed: Bools | None = None
    """The units that no controller trims when an island is out of balance. Only droop moves them."""
    overruling: Overruling | None = None
    """For the record. None unless the built-in controllers stepped in over a user's policy."""
    refusals: int = 0
    """For the record: how many parts of a user's action were refused in this step."""


Instruction = Orders | Dispatch

"""The tables of a run folder, made from step records a batch at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from simulators.interface import DE_ENERGISED
from simulators.network import wording
from simulators.plant import Plant, Stage
from simulators.powerflow.judged import unbalance_pct
from testbed.results import headroom
from testbed.results.columns import StepColumns, at_buses
from testbed.results.record import StepRecord
from testbed.scenario.case import Case

TABLES = ("steps", "buses", "branches", "units", "islands", "microgrids")
ALL_TABLES = (*TABLES, "transients", "frequency")
# Only a feeder that has such things has these.
FURTHER_TABLES = ("nodes", "regulators", "capacitors")
PATHS = (
    "grid.time_ms", "grid.island", "grid.frequency_hz", "grid.vm_pu", "grid.loss_kw", "grid.import_kw",
    "grid.branch_p_kw", "grid.branch_q_kvar", "grid.branch_loss_kw", "grid.loading_pct",
    "grid.load_on", "grid.served_kw", "grid.served_kvar", "grid.curtailed_kw",
    "grid.online", "grid.p_kw", "grid.q_kvar", "grid.setpoint_kw", "grid.soc",
    "conditions.demand_kw", "conditions.controllable_kw", "conditions.available_kw", "conditions.fuel_l",
    "conditions.status.closed", "conditions.status.faulted", "conditions.status.in_service", "dispatch.microgrid",
)  # fmt: skip
TRANSIENT_FIGURES = ("imbalance_kw", "rocof_hz_per_s", "nadir_hz", "peak_hz", "shed_kw", "min_vm_pu")


def tables_of(case: Case) -> tuple[str, ...]:
    """The names of the tables that a run of this case has."""
    return (*ALL_TABLES, *_further_tables(case.plant))


def _further_tables(plant: Plant) -> list[str]:
    regulation = plant.regulation
    present = (
        plant.network.conductors,
        regulation and len(regulation.tap_changers),
        regulation and len(regulation.capacitors),
    )
    return [name for name, has_rows in zip(FURTHER_TABLES, present, strict=True) if has_rows]


def columns_for(case: Case, most_steps: int) -> StepColumns:
    """Room for what the tables need of so many steps."""
    plant, paths = case.plant, list(PATHS)
    if plant.network.conductors:
        paths += ("grid.node_voltages_pu", "grid.max_vm_pu", "grid.unit_phase_kw", "grid.unit_phase_kvar")
    if plant.regulation:
        names = "positions.tap", "positions.capacitor_on", "tap_operations", "capacitor_operations"
        paths += [f"grid.regulation.{name}" for name in names]
    return StepColumns(plant, paths, most_steps)


def tables(case: Case, records: Sequence[StepRecord]) -> dict[str, pa.Table]:
    """Each table's rows for these steps, of which there must be at least one."""
    columns = columns_for(case, len(records))
    for record in records:
        columns.take(record)
    return tables_from(case, columns, records[-1].grid.until_ms)


def tables_from(case: Case, columns: StepColumns, until_ms: int) -> dict[str, pa.Table]:
    """As `tables`, with `steps` last. A row holds until the next, and the last until `until_ms`."""
    batch = _Batch(case, columns, until_ms)
    return {name: getattr(batch, name)() for name in reversed((*TABLES, *_further_tables(case.plant)))}


def transient_tables(case: Case, records: Sequence[StepRecord], earlier: int) -> dict[str, pa.Table]:
    """The transients of these steps and their traces, numbered on from the `earlier` ones."""
    found = [transient for record in records for transient in record.conditions.transients]
    time = _clock(case, [record.grid.time_ms for record in records for _ in record.conditions.transients])
    number, points = earlier + 1 + np.arange(len(found)), np.array([len(each.time_s) for each in found], int)
    transients = {
        "time": time,
        "transient": number,
        "cause": pa.array([each.cause for each in found], pa.string()),
        "buses": pa.array([wording.buses(case.plant.network, each.buses) for each in found], pa.string()),
        **{name: np.array([getattr(each, name) for each in found], float) for name in TRANSIENT_FIGURES},
        "collapsed": np.array([each.collapsed for each in found], bool),
    }
    traces = {
        name: np.concatenate([[], *(getattr(each, name) for each in found)]) for name in ("time_s", "frequency_hz")
    }
    frequency = {"time": time.repeat(points), "transient": number.repeat(points), **traces}
    return {"transients": pa.table(transients), "frequency": pa.table(frequency)}


def _clock(case: Case, time_ms: Sequence[int] | np.ndarray) -> np.ndarray:
    return ((np.asarray(time_ms, np.int64) + case.tariff.start_clock_ms) * 1000).astype("datetime64[us]")


def _named(names: Sequence[str], rows: np.ndarray) -> pa.DictionaryArray:
    return pa.DictionaryArray.from_arrays(rows.ravel().astype(np.int32, copy=False), pa.array(names, pa.string()))


class _Batch:
    """Arrays have a row for each step."""

    def __init__(self, case: Case, columns: StepColumns, until_ms: int) -> None:
        self._plant, self._columns = case.plant, columns
        self._time, self._until_ms = _clock(case, self["grid.time_ms"]), until_ms

    def __getitem__(self, path: str) -> np.ndarray:
        return self._columns[path]

    def _table(self, key: str, names: Sequence[str] | np.ndarray, **columns: Any) -> pa.Table:
        flat = {name: v.ravel() if isinstance(v, np.ndarray) else v for name, v in columns.items()}
        if isinstance(names, np.ndarray):
            keys = np.tile(names, len(self._time))
        else:
            keys = _named(names, np.tile(np.arange(len(names), dtype=np.int32), len(self._time)))
        return pa.table({"time": self._time.repeat(len(names)), key: keys, **flat})

    def _at_buses(self, path: str) -> np.ndarray:
        return at_buses(self._plant, self[path])

    def steps(self) -> pa.Table:
        demand_kw, served_kw = self["conditions.demand_kw"], self["grid.served_kw"]
        unserved_kw, by_stage = demand_kw * ~self["grid.load_on"], {}
        for stage in Stage:
            of_stage = self._plant.loads.stage == stage
            by_stage[f"{stage.name.lower()}_served_kw"] = (served_kw * of_stage).sum(axis=1)
            by_stage[f"{stage.name.lower()}_unserved_kw"] = (unserved_kw * of_stage).sum(axis=1)
        return pa.table(
            {
                "time": self._time,
                "dt_s": np.diff(self["grid.time_ms"], append=self._until_ms) / 1000,
                "demand_kw": demand_kw.sum(axis=1),
                "served_kw": served_kw.sum(axis=1),
                "curtailed_kw": self["grid.curtailed_kw"].sum(axis=1),
                "unserved_kw": unserved_kw.sum(axis=1),
                "loss_kw": self["grid.loss_kw"],
                "import_kw": self["grid.import_kw"],
                **by_stage,
            }
        )

    def buses(self) -> pa.Table:
        is_dead = self["grid.island"].ravel() == DE_ENERGISED
        return self._table(
            "bus",
            self._plant.network.buses.id,
            microgrid=_named(self._plant.microgrid_names, self["dispatch.microgrid"]),
            island=pa.array(self["grid.island"].ravel(), mask=is_dead),
            vm_pu=pa.array(self["grid.vm_pu"].ravel(), mask=is_dead),
            demand_kw=self._at_buses("conditions.demand_kw"),
            served_kw=self._at_buses("grid.served_kw"),
            served_kvar=self._at_buses("grid.served_kvar"),
            curtailed_kw=self._at_buses("grid.curtailed_kw"),
            **self._buses_by_phase(is_dead),
        )

    def _buses_by_phase(self, is_dead: np.ndarray) -> dict[str, pa.Array]:
        network = self._plant.network
        if network.conductors is None:
            return {}
        found_pct = unbalance_pct(network.conductors, self["grid.node_voltages_pu"]).ravel()
        return {
            "bus_name": _named(network.buses.name, np.tile(np.arange(network.bus_count), len(self._time))),
            "max_vm_pu": pa.array(self["grid.max_vm_pu"].ravel(), mask=is_dead),
            "unbalance_pct": pa.array(found_pct, mask=np.isnan(found_pct)),
        }

    def nodes(self) -> pa.Table:
        network = self._plant.network
        assert network.conductors
        nodes = network.conductors.nodes
        phases = np.flatnonzero(nodes.is_phase)
        v_pu = self["grid.node_voltages_pu"][:, phases].ravel()
        is_dead = v_pu == 0
        return self._table(
            "bus",
            network.buses.id[nodes.bus[phases]],
            bus_name=_named(network.buses.name, np.tile(nodes.bus[phases], len(self._time))),
            phase=np.tile(nodes.phase[phases], len(self._time)),
            vm_pu=pa.array(np.abs(v_pu), mask=is_dead),
            va_deg=pa.array(np.angle(v_pu, deg=True), mask=is_dead),
        )

    def regulators(self) -> pa.Table:
        assert self._plant.regulation
        changers = self._plant.regulation.tap_changers
        ratio = self["grid.regulation.positions.tap"]
        return self._table(
            "regulator",
            changers.name,
            tap=np.rint((ratio - 1) / changers.tap_step).astype(np.int64),
            ratio=ratio,
            operations=self["grid.regulation.tap_operations"],
        )

    def capacitors(self) -> pa.Table:
        regulation = self._plant.regulation
        assert regulation
        steps, is_on = regulation.capacitors, self["grid.regulation.positions.capacitor_on"]
        of_capacitor = steps.capacitor[:, None] == np.arange(len(regulation.capacitor_names))
        return self._table(
            "capacitor",
            regulation.capacitor_names,
            steps_on=is_on.astype(np.int64) @ of_capacitor,
            rated_kvar=(is_on * steps.kvar) @ of_capacitor,
            operations=self["grid.regulation.capacitor_operations"],
        )

    def branches(self) -> pa.Table:
        network = self._plant.network
        unrated = np.tile(np.isinf(network.branches.rating_kva), len(self._time))
        return self._table(
            "branch",
            network.branch_names,
            closed=self["conditions.status.closed"][:, : network.branch_count],
            faulted=self["conditions.status.faulted"][:, : network.branch_count],
            p_kw=self["grid.branch_p_kw"],
            q_kvar=self["grid.branch_q_kvar"],
            loss_kw=self["grid.branch_loss_kw"],
            loading_pct=pa.array(self["grid.loading_pct"].ravel(), mask=unrated),
        )

    def units(self) -> pa.Table:
        units = self._plant.units
        return self._table(
            "unit",
            units.name,
            online=self["grid.online"],
            p_kw=self["grid.p_kw"],
            q_kvar=self["grid.q_kvar"],
            setpoint_kw=self["grid.setpoint_kw"],
            available_kw=self["conditions.available_kw"] * (self["conditions.status.in_service"] | units.is_renewable),
            soc=pa.array(self["grid.soc"].ravel(), mask=np.tile(~units.is_storage, len(self._time))),
            fuel_l=pa.array(self["conditions.fuel_l"].ravel(), mask=np.tile(~units.has_tank, len(self._time))),
            **self._units_by_phase(),
        )

    def _units_by_phase(self) -> dict[str, np.ndarray]:
        if self._plant.network.conductors is None:
            return {}
        p_kw, q_kvar = self["grid.unit_phase_kw"], self["grid.unit_phase_kvar"]
        real = {f"p{phase + 1}_kw": p_kw[:, :, phase] for phase in range(3)}
        return real | {f"q{phase + 1}_kvar": q_kvar[:, :, phase] for phase in range(3)}

    def islands(self) -> pa.Table:
        by_step = enumerate(self._columns.listed("grid.frequency_hz"))
        rows = [(step, *item) for step, by_island in by_step for item in sorted(by_island.items())]
        step, island, frequency_hz = np.array(rows).reshape(-1, 3).T
        columns = {
            "time": self._time[step.astype(int)],
            "island": island.astype(np.int64),
            "frequency_hz": frequency_hz,
        }
        return pa.table(columns)

    def microgrids(self) -> pa.Table:
        plant, units, count = self._plant, self._plant.units, len(self._plant.microgrid_names)

        def total(bus: np.ndarray, values: np.ndarray) -> np.ndarray:
            return headroom.by_microgrid(self["dispatch.microgrid"], count, bus, values)

        demand_kw, p_kw = self["conditions.demand_kw"], self["grid.p_kw"]
        controllable_kw = self["conditions.controllable_kw"] * self["grid.load_on"]
        return self._table(
            "microgrid",
            plant.microgrid_names,
            demand_kw=total(plant.loads.bus, demand_kw),
            served_kw=total(plant.loads.bus, self["grid.served_kw"]),
            curtailed_kw=total(plant.loads.bus, self["grid.curtailed_kw"]),
            controllable_kw=total(plant.loads.bus, controllable_kw),
            unserved_kw=total(plant.loads.bus, demand_kw * ~self["grid.load_on"]),
            generator_kw=total(units.bus, p_kw * units.is_generator),
            storage_kw=total(units.bus, p_kw * units.is_storage),
            renewable_kw=total(units.bus, p_kw * units.is_renewable),
            stored_kwh=total(units.bus, self["grid.soc"] * units.kwh),
            **headroom.remaining(
                plant,
                self["dispatch.microgrid"],
                p_kw,
                self["grid.online"],
                self["grid.soc"],
                controllable_kw,
                self["grid.curtailed_kw"],
            ),
        )

"""Each microgrid's account over a run, kept in bounded memory: `accounts.csv` and `trades.csv`."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulators.arrays import SLOT_MS, Bools, Floats, Ints, any_of, share, sum_by
from simulators.errors import InputError
from simulators.state import Stateful
from testbed.results.columns import StepColumns, at_buses, steps_holding
from testbed.results.interruptions import Interruptions
from testbed.results.record import StepRecord
from testbed.results.settlement import FIGURES, MeteredSteps, settle, tariff_per_kwh
from testbed.scenario.case import Case

ACCOUNTS = "accounts.csv"
TRADES = "trades.csv"
# When a run outgrows so many periods, they become twice as long.
MOST_PERIODS = 96
# Steps wait in memory until they reach either of these.
STEPS_A_BATCH = 500
VALUES_A_BATCH = 50_000
PATHS = (
    "grid.time_ms", "grid.hours", "grid.import_kw", "grid.island", "grid.bus_loss_kw", "grid.served_kw", "grid.load_on",
    "grid.p_kw", "grid.online", "conditions.demand_kw", "dispatch.microgrid", "dispatch.trading",
)  # fmt: skip

Columns = dict[str, Any]


class Ledger(Stateful):
    """The settled figures, by period and microgrid. Steps are added one by one, so batches leave no trace."""

    STATE = ("_period_ms", "_figures", "_tariff")

    def __init__(self, case: Case) -> None:
        self._case = case
        self._period_ms = case.step_ms * max(SLOT_MS // case.step_ms, 1)
        self._figures = np.zeros((MOST_PERIODS, len(case.plant.microgrid_names), len(FIGURES)))
        self._tariff = np.zeros((MOST_PERIODS, 3))
        """For each period: its hours, and the integrals over them of the prices of import and of export."""

    def enter(self, steps: MeteredSteps) -> None:
        """Settle these steps, which follow those entered before."""
        figures = settle(self._case, steps)
        prices = tariff_per_kwh(self._case, steps.time_ms)
        tariff = np.column_stack([np.ones(len(steps.hours)), *prices]) * steps.hours[:, None]
        first = 0
        while True:
            last = int(steps.time_ms.searchsorted(MOST_PERIODS * self._period_ms))
            period = steps.time_ms[first:last] // self._period_ms
            np.add.at(self._figures, period, figures[first:last])
            np.add.at(self._tariff, period, tariff[first:last])
            if last == len(steps.time_ms):
                return
            first = last
            self._period_ms *= 2
            self._figures = _in_pairs(self._figures)
            self._tariff = _in_pairs(self._tariff)

    def files(self, interruption_cost: Floats) -> dict[str, bytes]:
        """The contents of `accounts.csv` and `trades.csv`, given each microgrid's interruption cost."""
        return {ACCOUNTS: _csv(self._accounts(interruption_cost)), TRADES: _csv(self._trades())}

    def _accounts(self, interruption_cost: Floats) -> Columns:
        total = dict(zip(FIGURES, self._figures.sum(axis=0).T, strict=True))
        energy_cost = total["paid"] - total["received"] + total["running_cost"]
        return {
            "microgrid": list(self._case.plant.microgrid_names),
            **{name: total[name] for name in ("bought_kwh", "sold_kwh", "paid", "received", "running_cost")},
            "interruption_cost": interruption_cost,
            "net_cost": energy_cost + interruption_cost,
            **{name: total[name] for name in ("bought_locally_kwh", "sold_locally_kwh", "alone_cost")},
            "gain": total["alone_cost"] - energy_cost,
            "alone_lacking_kwh": total["alone_lacking_kwh"],
        }

    def _trades(self) -> Columns:
        """A row for each period and microgrid."""
        names = self._case.plant.microgrid_names
        periods = np.flatnonzero(self._tariff[:, 0])
        hours, import_cost, export_cost = self._tariff[periods].repeat(len(names), axis=0).T
        figure = dict(zip(FIGURES, self._figures[periods].reshape(-1, len(FIGURES)).T, strict=True))
        period = np.arange(len(periods)).repeat(len(names))
        traded_kwh = sum_by(period, figure["bought_locally_kwh"], len(periods))
        traded_value = sum_by(period, figure["paid_locally"], len(periods))
        local_per_kwh = np.where(traded_kwh > 1e-6, share(traded_value, traded_kwh), np.nan)
        times = [self._case.time(start_ms).isoformat() for start_ms in (periods * self._period_ms).tolist()]
        return {
            "time": [time for time in times for _ in names],
            "microgrid": list(names) * len(periods),
            "hours": hours,
            **{name: figure[name] for name in ("bought_kwh", "sold_kwh", "bought_locally_kwh", "sold_locally_kwh")},
            "local_price_per_kwh": local_per_kwh[period],
            "price_per_kwh": import_cost / hours,
            "export_price_per_kwh": export_cost / hours,
        }


class Accounts(Stateful):
    """Takes a run's steps as they go by, and settles them a batch at a time."""

    STATE = ("_ledger", "_interruptions", "_interrupted_in", "_ended_cost")

    def __init__(self, case: Case) -> None:
        plant = case.plant
        self._plant = plant
        self._ledger = Ledger(case)
        self._interruptions = Interruptions(plant.loads)
        self._interrupted_in = np.full(len(plant.loads), -1)
        """For each load that is off: the microgrid that it was in when it went off. Otherwise -1."""
        self._ended_cost = np.zeros(len(plant.microgrid_names))
        self._waiting = StepColumns(plant, PATHS, min(STEPS_A_BATCH, steps_holding(plant, VALUES_A_BATCH)))

    def take(self, record: StepRecord) -> None:
        """Add a step. They must come in order."""
        self._waiting.take(record)
        if not self._waiting.room:
            self._settle()

    def save(self) -> dict[str, Any]:
        self._settle()
        return super().save()

    def restore(self, state: dict[str, Any]) -> None:
        self._waiting.clear()
        super().restore(state)

    def files(self) -> dict[str, bytes]:
        """The contents of `accounts.csv` and `trades.csv`, for the steps so far."""
        self._settle()
        interruption_cost = self._ended_cost + self._interruption_cost(np.flatnonzero(self._interrupted_in >= 0))
        return self._ledger.files(interruption_cost)

    def _settle(self) -> None:
        if not self._waiting:
            return
        steps = self._metered()
        self._ledger.enter(steps)
        load_on, demand_kw = self._waiting["grid.load_on"], self._waiting["conditions.demand_kw"]
        any_off = np.count_nonzero(~load_on, axis=1) > 0
        after_any_off = np.append((self._interrupted_in >= 0).any(), any_off[:-1])
        for step in np.flatnonzero(any_off | after_any_off).tolist():
            self._follow_interruptions(load_on[step], demand_kw[step], steps.hours[step], steps.microgrid[step])
        self._waiting.clear()

    def _metered(self) -> MeteredSteps:
        columns = self._waiting
        served_kw = at_buses(self._plant, columns["grid.served_kw"])
        agreed_per_kwh = np.full(served_kw.shape, np.nan)
        for step, trading in enumerate(columns.listed("dispatch.trading")):
            if trading:
                agreed_per_kwh[step] = trading.price_per_kwh
        return MeteredSteps(
            time_ms=columns["grid.time_ms"],
            hours=columns["grid.hours"],
            import_kw=columns["grid.import_kw"],
            microgrid=columns["dispatch.microgrid"],
            island=columns["grid.island"],
            drawn_kw=served_kw + columns["grid.bus_loss_kw"],
            agreed_per_kwh=agreed_per_kwh,
            p_kw=columns["grid.p_kw"],
            online=columns["grid.online"],
        )

    def _follow_interruptions(self, load_on: Bools, demand_kw: Floats, hours: float, microgrid: Ints) -> None:
        was_off = self._interrupted_in >= 0
        if any_of(ended := load_on & was_off):
            self._ended_cost = self._ended_cost + self._interruption_cost(np.flatnonzero(ended))
        self._interruptions.take(load_on, demand_kw, hours)
        microgrid = np.where(was_off, self._interrupted_in, microgrid[self._plant.loads.bus])
        self._interrupted_in = np.where(load_on, -1, microgrid)

    def _interruption_cost(self, loads: Ints) -> Floats:
        """What the present interruptions of these loads have cost each microgrid."""
        return sum_by(self._interrupted_in[loads], self._interruptions.costs(loads), len(self._ended_cost))


def read_table(source: Path | bytes) -> pd.DataFrame:
    """`accounts.csv` or `trades.csv`, from its path or its content."""
    file = io.BytesIO(source) if isinstance(source, bytes) else source
    try:
        table = pd.read_csv(file, converters={"microgrid": str}, float_precision="round_trip")
        if "time" in table:
            table["time"] = pd.to_datetime(table["time"], format="ISO8601").astype("datetime64[us]")
    except ValueError as error:
        raise InputError(f"{file} cannot be read: {str(error).strip().rstrip('.')}. Run it again.") from None
    return table


def _in_pairs(by_period: Floats) -> Floats:
    """The same totals in periods that are twice as long, which leaves the later half empty."""
    pairs = by_period[::2] + by_period[1::2]
    return np.concatenate([pairs, np.zeros(pairs.shape)])


def _csv(columns: Columns) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*map(_cells, columns.values()), strict=True))
    return text.getvalue().encode()


def _cells(column: list[str] | Floats) -> list[Any]:
    """NaN is an empty cell."""
    return column if isinstance(column, list) else np.where(np.isnan(column), "", column.astype(object)).tolist()

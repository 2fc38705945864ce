"""One pass over a run, which keeps a bounded amount: series for the charts, and the moments worth a diagram."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from simulators.arrays import Bools, Floats, Ints
from simulators.plant import Stage
from testbed.report import palette
from testbed.report.ledger import BY_MICROGRID, LEAST_KW, Ledger, unserved_kw
from testbed.report.recorded import RecordedRun

MOST_POINTS = 2000
CLASSES = tuple(stage.name.lower() for stage in reversed(Stage))
KINDS = tuple(kind for kind in palette.SOURCES if kind not in ("grid", "reactive"))
POWERS = ("demand_kw", "served_kw", "curtailed_kw", "unserved_kw", "import_kw")
BY_CLASS = tuple(f"{name}_{fate}_kw" for name in CLASSES for fate in ("served", "unserved"))


class Change(IntEnum):
    """The most notable way in which a step differs from the one before."""

    NONE = 0
    UNITS = 1
    BOUNDARIES = 2
    LOADS = 3
    TOPOLOGY = 4


class Survey:
    """A series has a point for each step, or in a long run for each stretch of `steps_a_point` steps.

    Powers are then means over time, so that the area under each is still its energy. Voltage, loading and frequency
    keep their extremes, and a state of charge is that at the stretch's start.
    """

    def __init__(self, run: RecordedRun) -> None:
        self._run, count = run, len(run.time)
        self.steps_a_point = -(-count // MOST_POINTS)
        self._point = np.arange(count) // self.steps_a_point
        self._seconds = np.bincount(self._point, run.dt_s)
        end = run.time[-1] + np.timedelta64(round(run.dt_s[-1] * 1000), "ms")
        self.edges = np.r_[run.time[:: self.steps_a_point], end]
        self.series: dict[str, Floats] = {}
        self.soc: dict[str, Floats] = {}
        self.ledger = Ledger(run.meta)
        self.change = np.zeros(count, np.int8)
        self.disturbed = np.zeros(count, bool)
        self._unserved_kw, self._lowest_pu = np.zeros(count, np.float32), np.zeros(count, np.float32)
        self._before: dict[str, np.ndarray] = {}
        for steps in run.stretches():
            self._take_totals(steps)
            self._take_network(steps)
            self._take_units(steps)
        self.island_hz = self._frequencies()

    def _mean(self, name: str, steps: slice, values: Floats) -> None:
        total = np.bincount(self._point[steps], values * self._run.dt_s[steps], len(self._seconds))
        self.series[name] = self.series.get(name, 0) + total / self._seconds

    def _extreme(self, name: str, points: Ints, values: Floats, pick: np.ufunc) -> None:
        pick.at(self.series.setdefault(name, np.full(len(self._seconds), np.nan)), points, values)

    def _watch(self, name: str, steps: slice, values: np.ndarray, change: Change) -> None:
        before = np.concatenate([self._before.get(name, values[:1]), values[:-1]])
        self.change[steps] = np.maximum(self.change[steps], change * (values != before).any(axis=1))
        self._before[name] = values[-1:].copy()

    def _take_totals(self, steps: slice) -> None:
        totals = {key: rows[:, 0] for key, rows in self._run.read("steps", steps, *POWERS, *BY_CLASS).items()}
        for name, values in totals.items():
            self._mean(name, steps, values)
        self._mean("grid_gives_kw", steps, totals["import_kw"].clip(min=0))
        self._mean("grid_takes_kw", steps, totals["import_kw"].clip(max=0))
        self._unserved_kw[steps] = totals["unserved_kw"]
        self.disturbed[steps] = totals["unserved_kw"] > LEAST_KW
        self.ledger.take_microgrids(self._run.dt_s[steps] / 3600, self._run.read("microgrids", steps, *BY_MICROGRID))

    def _take_network(self, steps: slice) -> None:
        buses = self._run.read("buses", steps, "microgrid", "island", "vm_pu", "demand_kw", "served_kw", "curtailed_kw")
        branches = self._run.read("branches", steps, "closed", "faulted", "loading_pct")
        self.ledger.take_network(self._run.dt_s[steps] / 3600, buses, branches)
        highest_pct = np.fmax.reduce(branches.pop("loading_pct"), axis=1, initial=np.nan)
        self._extreme("loading_pct", self._point[steps], highest_pct, np.fmax)
        island, lowest_pu = np.nan_to_num(buses["island"], nan=-1), np.fmin.reduce(buses["vm_pu"], axis=1)
        self._extreme("min_vm_pu", self._point[steps], lowest_pu, np.fmin)
        self._extreme("max_vm_pu", self._point[steps], np.fmax.reduce(buses["vm_pu"], axis=1), np.fmax)
        self._lowest_pu[steps] = np.nan_to_num(lowest_pu, nan=np.inf)
        self.disturbed[steps] |= (island > 0).any(axis=1) | branches["faulted"].any(axis=1)
        for name, values in (("island", island), *branches.items()):
            self._watch(name, steps, values, Change.TOPOLOGY)
        self._watch("shed", steps, unserved_kw(buses) > LEAST_KW, Change.LOADS)
        self._watch("microgrid", steps, buses["microgrid"], Change.BOUNDARIES)

    def _take_units(self, steps: slice) -> None:
        units, rows = self._run.meta["drawing"]["units"], self._run.read("units", steps, "online", "p_kw", "soc")
        self._watch("online", steps, rows["online"], Change.UNITS)
        self.ledger.take_units(self._run.dt_s[steps] / 3600, rows)
        for kind in KINDS:
            p_kw = rows["p_kw"][:, np.array([unit["kind"] == kind for unit in units], bool)]
            self._mean(f"{kind}_gives_kw", steps, p_kw.clip(min=0).sum(axis=1))
            self._mean(f"{kind}_takes_kw", steps, p_kw.clip(max=0).sum(axis=1))
        first = slice(-steps.start % self.steps_a_point, None, self.steps_a_point)
        for name, members in self._storage_groups():
            kwh = np.array([units[row]["kwh"] for row in members])
            soc = self.soc.setdefault(name, np.full(len(self._seconds), np.nan))
            soc[self._point[steps][first]] = rows["soc"][first, members] @ kwh / kwh.sum()

    def _storage_groups(self) -> Iterator[tuple[str, list[int]]]:
        """Each unit, or else each planned microgrid's, while there are colours for them. The whole fleet is ''."""
        meta, units = self._run.meta, self._run.meta["drawing"]["units"]
        fleet = [row for row, unit in enumerate(units) if unit["kind"] == "storage" and unit["kwh"] > 0]
        homes = {row: meta["planned_microgrid"][units[row]["bus"]] for row in fleet}
        if 1 < len(fleet) <= len(palette.SERIES):
            yield from ((units[row]["name"], [row]) for row in fleet)
        elif 1 < len(set(homes.values())) <= len(palette.SERIES):
            for home in sorted(set(homes.values())):
                yield meta["microgrid_names"][home], [row for row in fleet if homes[row] == home]
        if fleet:
            yield "", fleet

    def _frequencies(self) -> dict[int, Floats]:
        """Add the extremes over all islands. Return each island's own, unless they are too many or too brief."""
        own: dict[int, Floats] = {}
        apart = self.steps_a_point == 1
        for rows in self._run.table("islands").groups():
            kept = rows["time"] <= self._run.time[-1]
            island, hz = rows["island"][kept], rows["frequency_hz"][kept]
            points = self._point[self._run.time.searchsorted(rows["time"][kept])]
            self._extreme("min_hz", points, hz, np.fmin)
            self._extreme("max_hz", points, hz, np.fmax)
            numbers = np.unique(island).tolist()
            apart = apart and len({*own, *numbers}) <= 2 * len(palette.SERIES)
            for number in numbers * apart:
                series = own.setdefault(number, np.full(len(self._seconds), np.nan))
                series[points[island == number]] = hz[island == number]
        return own if apart else {}

    def moments(self, most: int) -> tuple[list[int], int]:
        """The steps worth a diagram, in order, and the one to show first: that at which the feeder fares worst."""
        changes = np.flatnonzero(self.change)
        ranked = changes[np.lexsort((-self._unserved_kw[changes], -self.change[changes]))]
        extremes = int(self._unserved_kw.argmax()), int(self._lowest_pu.argmin())
        kept = np.array(sorted(list(dict.fromkeys((0, *extremes, *ranked[:most].tolist())))[:most]))
        # What a state costs is weighed by how long it lasts, so that seconds of switching do not stand for an outage.
        since = np.r_[0, np.flatnonzero(self.change >= Change.LOADS)]
        harm = np.add.reduceat((self._unserved_kw + self.disturbed * 1e-3) * self._run.dt_s, since)
        worst = harm[since.searchsorted(kept, "right") - 1]
        return kept.tolist(), int(kept[worst.argmax()])

    def periods(self, most: int) -> list[tuple[np.datetime64, np.datetime64]]:
        """The longest stretches with an island, a fault or lost load, in order."""
        time = np.r_[self._run.time, self.edges[-1]]
        first, last = time[spans(self.disturbed)].T
        return [(first[k], last[k]) for k in np.sort(np.argsort(first - last, kind="stable")[:most])]


def spans(mask: Bools) -> Ints:
    """A row for each run of true entries: where it starts, and where it has ended."""
    return np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2)

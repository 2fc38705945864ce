"""`report.html`: what happened in a run, drawn from its folder alone."""

import heapq
import os
from pathlib import Path
from typing import Any

import numpy as np

from testbed.report.page import STATIC, Figure, Page, number, plotly_script
from testbed.report.recorded import RecordedRun
from testbed.report.survey import BY_MICROGRID, CLASSES, Change, Survey
from testbed.report.time_charts import TimeCharts
from testbed.report.timeline import KIND_OF, timeline

# With the survey's limit on points, these bound the size of the file.
MOST_MOMENTS, MOST_BUSES_DRAWN, MOST_EVENTS, MOST_TRANSIENTS, MOST_TRACE_POINTS = 150, 80_000, 2000, 150, 400
SCRIPTS = tuple(STATIC / name for name in ("oneline.js", "feeder.js", "run.js"))


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write a run folder's `report.html`, and return its path. The run need not be complete."""
    run = RecordedRun(Path(folder))
    page = Page(run.meta["name"], _subtitle(run))
    if not len(run.time):
        page.warning("The run stopped before it had recorded a step.")
        page.diagram({"drawing": run.meta["drawing"], "view": {}})
        return page.write(run.folder / "report.html")
    survey = Survey(run)
    if not run.summary.get("complete"):
        page.warning(f"The run is incomplete: it stopped at {_clock(survey.edges[-1])}. Nothing here goes beyond that.")
    if "demand_kwh" in run.summary:
        page.figures(_headlines(run.summary, run.meta))
    _feeder(page, run, survey)
    charts = _over_time(page, run, survey)
    _frequency(page, run, charts)
    if run.summary.get("steps") == len(run.time):
        _energy(page, run, survey)
    _decisions(page, run)
    return page.write(run.folder / "report.html")


def _clock(time: Any) -> str:
    return str(np.datetime64(time, "s")).replace("T", " ").removesuffix(":00")


def _subtitle(run: RecordedRun) -> str:
    meta, counts = run.meta, run.widths
    return " · ".join(
        (
            f"{meta['drawing']['name']}, {counts['buses']:,} buses",
            *(f"{counts[name]:,} {name[: -1 if counts[name] == 1 else None]}" for name in ("microgrids", "units")),
            f"{_clock(meta['start'])} to {_clock(meta['end'])}",
            f"boundaries: {meta['boundaries']}",
        )
    )


def _energy_text(kwh: float) -> str:
    return f"{number(kwh / 1000, 0)} MWh" if abs(kwh) >= 1e7 else f"{number(kwh, 0 if abs(kwh) >= 100 else 1)} kWh"


def _headlines(summary: dict[str, Any], meta: dict[str, Any]) -> list[Figure]:
    kwh = {key.removesuffix("_kwh"): _energy_text(value) for key, value in summary.items() if key.endswith("_kwh")}
    critical_lost = summary["critical_unserved_kwh"] > 0
    figures = [
        Figure("Served", kwh["served"], f"of {kwh['demand']}; {kwh['curtailed']} curtailed"),
        Figure("Unserved", kwh["unserved"], f"{kwh['critical_unserved']} of it critical", critical_lost),
        Figure(
            "Interruption cost",
            number(summary["interruption_cost"], 0),
            f"energy cost {number(summary['energy_cost'], 0)}",
        ),
        Figure("Net import", kwh["import"], f"{kwh['loss']} of losses"),
    ]
    if summary["min_vm_pu"] is not None:
        outside_h = summary["hours_outside_limits"]
        note = f"{outside_h:,.3g} h outside a voltage or loading limit" if outside_h else "always within the limits"
        band = f"{summary['min_vm_pu']:.3f}–{summary['max_vm_pu']:.3f}"
        figures.append(Figure("Voltage, pu", band, note, outside_h > 0))
    if summary["nadir_hz"] is not None:
        figures.append(
            Figure("Lowest frequency", f"{summary['nadir_hz']:.2f} Hz", f"nominal {meta['nominal_hz']:g} Hz")
        )
    return [*figures, Figure("Switch operations", f"{summary['switch_operations']:,}")]


def _feeder(page: Page, run: RecordedRun, survey: Survey) -> None:
    steps, worst = survey.moments(int(np.clip(MOST_BUSES_DRAWN // run.widths["buses"], 6, MOST_MOMENTS)))
    intro = "Each moment at which something changed, and those of the lowest voltage and the most lost load."
    if missed := len(np.setdiff1d(np.flatnonzero(survey.change > Change.NONE), steps)):
        intro += f" {missed:,} lesser moments are left out: `testbed dashboard` plays every step of this folder."
    page.section("The feeder", intro)
    frames = [run.frame(step) for step in steps]
    for frame in frames:
        del frame["microgrids"]
    page.widget("moments", {"meta": run.meta, "frames": frames, "first": steps.index(worst)}, *SCRIPTS)


def _over_time(page: Page, run: RecordedRun, survey: Survey) -> TimeCharts:
    intro = "Drag across a chart to zoom them all."
    if survey.disturbed.any():
        intro += " Times with an island, a fault or lost load are shaded."
    if run.summary.get("steps", 0) > len(run.time):
        intro += (
            f" The tables hold {len(run.time):,} rows for {run.summary['steps']:,} steps; the figures above count all."
        )
    if survey.steps_a_point > 1:
        intro += f" A point stands for {survey.steps_a_point} rows: their mean power, and their extremes of voltage."
    page.section("Over time", intro)
    if periods := survey.periods(6):
        page.widget("periods", periods, *SCRIPTS)
    charts = TimeCharts(page, survey, run.meta)
    charts.supply()
    charts.load()
    charts.state_of_charge()
    charts.voltage()
    return charts


def _frequency(page: Page, run: RecordedRun, charts: TimeCharts) -> None:
    transients, count = _transients(run)
    if not transients and not charts.has_frequency:
        return
    page.section("Frequency", "A part on the grid runs at the nominal frequency. An island's follows its units' droop.")
    charts.frequency()
    if transients:
        title = "The seconds after each disturbance"
        if count > len(transients):
            title += f": the {len(transients)} deepest of {count:,}"
        data = {"transients": transients, "nominal_hz": run.meta["nominal_hz"]}
        page.widget("transients", data, plotly_script(), STATIC / "charts.js", *SCRIPTS, title=title)


def _transients(run: RecordedRun) -> tuple[list[dict[str, Any]], int]:
    """Those that strayed furthest from nominal, in order and with their traces; and how many there were."""
    nominal_hz, count, kept = run.meta["nominal_hz"], 0, list[dict[str, Any]]()
    for group in run.table("transients").groups():
        rows = [dict(zip(group, row, strict=True)) for row in zip(*(v.tolist() for v in group.values()), strict=True)]
        count += len(rows)
        kept = heapq.nlargest(
            MOST_TRANSIENTS,
            kept + rows,
            key=lambda row: (row["collapsed"], max(nominal_hz - row["nadir_hz"], row["peak_hz"] - nominal_hz)),
        )
    kept.sort(key=lambda row: row["transient"])
    for row in kept:
        time = np.datetime64(row["time"], "us")
        found = run.table("frequency").between(time, time)
        if found and (own := found["transient"] == row["transient"]).any():
            after_s, hz = found["time_s"][own], found["frequency_hz"][own]
            evenly = np.linspace(0, len(hz) - 1, MOST_TRACE_POINTS).astype(int)
            points = np.unique(np.r_[evenly, hz.argmin(), hz.argmax()])
            row["trace"] = {"x": after_s[points].round(4), "y": hz[points].round(4)}
    return kept, count


def _energy(page: Page, run: RecordedRun, survey: Survey) -> None:
    page.section(
        "Energy",
        "In kWh. A bus counts towards its microgrid of the moment, and a fixed source as a renewable.",
    )
    hours = np.diff(survey.edges) / np.timedelta64(1, "h")
    rows = []
    for name in CLASSES:
        served, unserved = (survey.series[f"{name}_{fate}_kw"] @ hours for fate in ("served", "unserved"))
        if served or unserved:
            rows.append((name, number(served, 1), number(unserved, 1)))
    page.table(
        ("Microgrid", "Demand", "Served", "Curtailed", "Unserved", "Generators", "Renewables"),
        (
            (name, *(number(survey.microgrid_kwh[column][row], 1) for column in BY_MICROGRID))
            for row, name in enumerate(run.meta["microgrid_names"])
        ),
        half=True,
    )
    page.table(("Class", "Served", "Unserved"), rows, half=True)


def _decisions(page: Page, run: RecordedRun) -> None:
    events, count = timeline(run.events(), MOST_EVENTS)
    intro = "Every disturbance and every decision, with its reason."
    if count > len(events):
        intro = f"The {len(events):,} most notable of {count:,} events. All of them are in events.jsonl."
    page.section("Timeline", intro)
    page.widget("timeline", {"events": events, "kinds": KIND_OF}, *SCRIPTS)

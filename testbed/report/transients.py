"""The frequency transients of a recorded run."""

import heapq
from typing import Any

import numpy as np

from testbed.report.recorded import RecordedRun

MOST_TRANSIENTS, MOST_TRACE_POINTS = 150, 400


def deepest_transients(run: RecordedRun) -> tuple[list[dict[str, Any]], int]:
    """Those that strayed furthest from nominal, in order, and how many there were."""
    nominal_hz, count, kept = run.meta["nominal_hz"], 0, list[dict[str, Any]]()
    for group in run.table("transients").groups():
        rows = [dict(zip(group, row, strict=True)) for row in zip(*(v.tolist() for v in group.values()), strict=True)]
        count += len(rows)
        kept = heapq.nlargest(
            MOST_TRANSIENTS,
            kept + rows,
            key=lambda row: (row["collapsed"], max(nominal_hz - row["nadir_hz"], row["peak_hz"] - nominal_hz)),
        )
    return sorted(kept, key=lambda row: row["transient"]), count


def trace(run: RecordedRun, transient: dict[str, Any]) -> dict[str, Any]:
    """Its frequency over the seconds, thinned but with both extremes. Empty where the folder lacks it."""
    time = np.datetime64(transient["time"], "us")
    found = run.table("frequency").between(time, time)
    if not found or not (own := found["transient"] == transient["transient"]).any():
        return {}
    after_s, hz = found["time_s"][own], found["frequency_hz"][own]
    evenly = np.linspace(0, len(hz) - 1, MOST_TRACE_POINTS).astype(int)
    points = np.unique(np.r_[evenly, hz.argmin(), hz.argmax()])
    return {"trace": {"x": after_s[points].round(4), "y": hz[points].round(4)}}

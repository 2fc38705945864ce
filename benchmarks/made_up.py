"""Large feeders and their scenarios, so that the benchmarks need no files from elsewhere."""

from pathlib import Path
from typing import Any

import numpy as np

from testbed.scenario.networks import load_network

PUBLIC = Path(__file__).resolve().parents[2] / "shared" / "feeders"


def radial_feeder(path: Path, bus_count: int, tie_count: int = 0) -> str:
    """A MATPOWER file of laterals on a tree, with about 2 MW of load whatever its size."""
    rng = np.random.default_rng(bus_count)
    buses = np.arange(2, bus_count + 1)
    parents = np.where(rng.random(len(buses)) < 0.8, buses - 1, 1 + (rng.random(len(buses)) * (buses - 1)).astype(int))
    load_mw = rng.uniform(0, 4 / bus_count, len(buses))
    ties = rng.choice(buses, (tie_count, 2), replace=False).tolist()
    branches = [(a, b, 1) for a, b in zip(parents, buses, strict=True)] + [(a, b, 0) for a, b in ties]
    tables = {
        "bus": ["1 3 0 0 0 0 1 1 0 10 1 1.1 0.9"]
        + [f"{bus} 1 {mw} {mw / 3} 0 0 1 1 0 10 1 1.1 0.9" for bus, mw in zip(buses, load_mw, strict=True)],
        "gen": ["1 0 0 10 -10 1 1 1 10 0"],
        "branch": [f"{a} {b} 0.0008 0.0006 0 0 0 0 0 0 {closed} -360 360" for a, b, closed in branches],
    }
    body = "".join(f"mpc.{name} = [\n" + ";\n".join(rows) + ";\n];\n" for name, rows in tables.items())
    path.write_text(f"function mpc = made_up\nmpc.version = '2';\nmpc.baseMVA = 1;\n{body}")
    return str(path)


def public_or_made_up(name: str, folder: Path, bus_count: int, tie_count: int = 0) -> str:
    """MATPOWER's case where it is at hand, and otherwise a stand-in of its size, whose name says so."""
    public = PUBLIC / f"{name}.m"
    return str(public) if public.exists() else radial_feeder(folder / f"made-up-{bus_count}.m", bus_count, tie_count)


def day_with_outage(feeder: str, unit_count: int) -> dict[str, Any]:
    """Generators for two thirds of the nominal load, as much again in storage, wind and solar, and an hour's outage."""
    buses = load_network(feeder).buses
    sites = np.random.default_rng(0).choice(buses.id[buses.load_kw > 0], unit_count).tolist()
    kinds, kw = (
        ("generator", "storage", "generator", "wind", "generator", "solar"),
        buses.load_kw.sum() / unit_count * 4 / 3,
    )
    units = [{"name": f"u{n}", "kind": kinds[n % len(kinds)], "bus": bus, "kw": kw} for n, bus in enumerate(sites)]
    return {
        "network": feeder,
        "plan": {"units": [unit | {"kwh": 2 * kw} if unit["kind"] == "storage" else unit for unit in units]},
        "events": [{"at": "18h", "type": "grid_outage", "for": "1h"}],
    }

"""The page that sets partitions side by side."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from simulators.errors import InputError
from testbed.partitioning.measures import DECIMALS, MEANING
from testbed.partitioning.scoring import Named, Scores
from testbed.report.diagram import diagram
from testbed.report.page import Page, number

HEADINGS = {
    "microgrid": "Microgrid",
    "buses": "Buses",
    "demand_kw": "Peak demand, kW",
    "capacity_kw": "Capacity, kW",
    "grid_forming_kw": "Grid-forming, kW",
    "inflow_kw": "From neighbours, kW",
    "islanding_pct": "Islanding success, %",
    "branch": "Boundary",
    "sender": "From",
    "receiver": "To",
    "flow_kw": "Flow, kW",
}


def write_report(path: Path, scores: Scores, partitions: Mapping[str, Named]) -> None:
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError(f"{path}: a report is an HTML file. Give a name that ends in .html.")
    first = next(iter(partitions.values()))[0]
    page = Page(f"Microgrids of {first.network.name}", "Scored by every method's measure")
    rows = [
        [measure, *(number(value, DECIMALS[measure]) for value in values), MEANING[measure]]
        for measure, values in scores.measures.iterrows()
    ]
    page.table(["Measure", *partitions, "Meaning"], rows)
    for note in scores.notes:
        page.warning(note)
    for plan, (measures, labels, names) in partitions.items():
        page.section(plan, measures.about_flows)
        network, cut = measures.network, measures.cut(labels)
        notes = [f"{number(kw)} kW" for kw in np.abs(measures.flow_kw)]
        units = measures.plant.units
        page.diagram(diagram(network, groups=labels, group_names=names, units=units, marked=cut, branch_notes=notes))
        for table in (scores.microgrids, scores.boundaries):
            own = table[table["plan"] == plan].drop(columns="plan")
            if len(own):
                cells = [[number(x, 1) if isinstance(x, float) else x for x in row] for row in own.to_numpy().tolist()]
                page.table([HEADINGS[column] for column in own.columns], cells)
    path.parent.mkdir(parents=True, exist_ok=True)
    page.write(path)

"""The `run` command."""

from typing import Any

import testbed
from testbed.cli.common import Out, Overwrite, ScenarioArgument, Set, new_folder, print_rows, progress_bar


def run(scenario: ScenarioArgument, out: Out = None, overrides: Set = None, overwrite: Overwrite = False) -> None:
    """Run the co-simulation."""
    out = out or new_folder(scenario)
    with progress_bar(scenario) as progress:
        results = testbed.run(scenario, out, overrides=overrides, overwrite=overwrite, progress=progress)
    print_rows(_summary_rows(results.summary) | {"Report": str(out / "report.html")})


def _summary_rows(summary: dict[str, Any]) -> dict[str, str]:
    rows = {
        "Steps": "{steps:,} in {stepping_s:.1f} s",
        "Demand": "{demand_kwh:,.1f} kWh",
        "Served": "{served_kwh:,.1f} kWh, with {curtailed_kwh:,.1f} kWh more curtailed by agreement",
        "Unserved": "{unserved_kwh:,.1f} kWh, of which {critical_unserved_kwh:,.1f} kWh critical",
        "Import": "{import_kwh:,.1f} kWh net, with {loss_kwh:,.1f} kWh of losses",
        "Cost": "{energy_cost:,.0f} for energy, {interruption_cost:,.0f} for interruptions",
        "Switching": "{switch_operations} operations",
    }
    if summary["min_vm_pu"] is not None:
        rows["Voltage"] = "{min_vm_pu:.4f} to {max_vm_pu:.4f} pu; {hours_outside_limits:.2f} h outside the limits"
    if summary["nadir_hz"] is not None:
        rows["Frequency"] = "{nadir_hz:.2f} Hz at its lowest"
    return {label: text.format(**summary) for label, text in rows.items()}


COMMANDS = {"run": run}

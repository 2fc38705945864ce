"""The `run` command."""

from typing import Annotated, Any

from typer import Option

import testbed
from testbed.cli.common import Out, Overwrite, ScenarioArgument, Set, new_folder, print_rows, progress_bar

Resume = Annotated[bool, Option("--resume", help="Go on with the run in --out from where it was stopped.")]
Realtime = Annotated[float | None, Option(metavar="SPEED", help="Pace the run: 1 is the wall clock.")]
Mqtt = Annotated[str | None, Option(metavar="URL", help="Publish to mqtt://HOST:PORT, mqtts://... or `embedded`.")]
RunId = Annotated[str | None, Option(metavar="ID", help="The run's name in topics and tags. Default: the folder's.")]
AllowCommands = Annotated[bool, Option("--allow-commands", help="Obey commands from MQTT and the dashboard.")]
Dashboard = Annotated[bool, Option("--dashboard", help="Serve a live page on loopback.")]
DashboardAddress = Annotated[str | None, Option(metavar="HOST:PORT", help="Serve the live page here.")]


def run(
    scenario: ScenarioArgument,
    out: Out = None,
    overrides: Set = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    realtime: Realtime = None,
    mqtt: Mqtt = None,
    run_id: RunId = None,
    allow_commands: AllowCommands = False,
    dashboard: Dashboard = False,
    dashboard_address: DashboardAddress = None,
) -> None:
    """Run the co-simulation."""
    if resume and not out:
        raise testbed.InputError("--resume: name the folder of the run with --out.")
    out = out or new_folder(scenario)
    with progress_bar(scenario) as progress:
        results = testbed.run(
            scenario,
            out,
            overrides=overrides,
            overwrite=overwrite,
            resume=resume,
            progress=progress,
            realtime=realtime,
            mqtt=mqtt,
            run_id=run_id,
            allow_commands=allow_commands,
            dashboard=dashboard_address or dashboard,
        )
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

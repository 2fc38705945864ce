"""What the planner's figures are called on the page and in the terminal."""

from testbed.report.page import number

LABELS = {
    "cost_per_h": "Total cost/h",
    "energy_cost_per_h": "Energy cost/h",
    "modularity": "Power-supply modularity",
    "cohesion": "Cohesion",
    "boundary_and_loss_kw": "Boundary flow plus losses, kW",
    "boundary_kw": "Boundary flow, kW",
    "loss_kw": "Losses, kW",
    "import_kw": "Net import, kW",
    "demand_kw": "Mean demand, kW",
    "unserved_kw": "Unserved, kW",
    "outside_limits_share": "Outside the limits",
    "min_vm_pu": "Lowest voltage, pu",
    "max_vm_pu": "Highest voltage, pu",
    "generator_kw": "Generators, kW",
    "wind_kw": "Wind, kW",
    "solar_kw": "Solar, kW",
    "storage_kw": "Storage, kW",
    "microgrids": "Microgrids",
    "microgrid": "Microgrid",
    "buses": "Buses",
    "peak_kw": "Peak load, kW",
    "capacity_fitness": "Capacity fitness",
    "fsi": "FSI",
    "least_ratio": "Least ratio",
    "net_ability": "Net-ability",
    "rna": "RNA",
}
DIMENSIONS = ("Ramp up, kW/min", "Ramp down, kW/min", "Up, kW", "Down, kW", "Up, kWh", "Down, kWh")
INDICES = ("capacity_fitness", "fsi", "least_ratio", "net_ability", "rna", "cohesion")
RATINGS = ("generator_kw", "wind_kw", "solar_kw", "storage_kw")
_DIGITS = {"modularity": 4, "min_vm_pu": 4, "max_vm_pu": 4, "microgrids": 0, "buses": 0} | dict.fromkeys(RATINGS, 0)


def text(figure: str, value: float | None) -> str:
    if value is not None and figure == "outside_limits_share":
        return f"{value:.1%}"
    usual = 1 if figure.endswith("_kw") else 0 if abs(value or 0) >= 1e4 else 2
    return number(value, _DIGITS.get(figure, usual))

"""What a study of least cost says in words: its answer, and what a reader must know before acting on it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simulators.plant import Stage
from testbed.planning.costs import annuity_years
from testbed.planning.formulation_keys import STANDBY_COST_PER_KWH
from testbed.planning.least_cost.search import Selection
from testbed.planning.study import Study
from testbed.report.page import number
from testbed.studies.figures import percent
from testbed.studies.outage_causes import essential_loads

MOST_UNITS_NAMED = 3
NOTABLE_SHARE = 0.02


def answer(
    study: Study,
    chosen: Selection,
    units: pd.DataFrame,
    figures: dict[str, float],
    survival: dict[str, Any] | None,
    is_met: bool,
) -> str:
    """The sentence that opens the report."""
    assert study.file.survival
    target_h = study.file.survival.lasts / 3600
    target = f"{target_h:.4g} h in {100 * study.file.survival.probability:.4g}% of outages"
    cost = f"a life-cycle cost of {number(figures['life_cycle_cost'], 0)}"
    if is_met and not len(units):
        return f"Nothing needs to be bought: critical load already lasts {target}."
    if is_met:
        return f"The cheapest design that lasts {target} is {_named(units)}, at {cost}."
    chance = 1 - chosen.failures(target_h) / len(chosen.lasted_h)
    median_h = float(np.median(chosen.lasted_h))
    if survival:
        chance = survival["probability"]
        median_h = survival["median_survived_h"]
    reach = f"lasts so long in {percent(chance)} of them" if chance else f"lasts a median of {median_h:.1f} h"
    return f"No design meets the target of {target}; the nearest is {_named(units)}, which {reach}, at {cost}."


def unmet_target(survival: dict[str, Any] | None) -> str:
    causes = f" Its outages were ended by: {', '.join(survival['causes'])}." if survival else ""
    remedy = "Offer more kinds, sizes or buses, raise the caps, or ease the target."
    return f"No design meets the target, and plan.yaml is the nearest.{causes} {remedy}"


def notes_on_inputs(study: Study) -> Iterator[str]:
    """What was assumed where the study is silent."""
    file, plant = study.file, study.case.plant
    if (plant.loads.stage[essential_loads(plant)] != Stage.CRITICAL).any():
        yield "The plan has no critical load, so every load counts as critical. Give loads `class: critical`."
    if study.has_standby_price:
        yield f"The generators on offer have no `cost_per_kwh`, so they get {STANDBY_COST_PER_KWH}, a diesel's."
    storage = file.candidates.storage
    if storage and storage.soc < storage.soc_max - 0.2:
        yield (
            f"Storage on offer stands at {storage.soc:.0%} on the grid, as in any plan. To keep it charged for "
            f"an outage, set `candidates.storage.soc` to {storage.soc_max:g}."
        )


def notes_on_operation(study: Study, figures: dict[str, float], proof: dict[str, Any]) -> Iterator[str]:
    """How the design fared on the seasonal days in closed loop."""
    costs = study.file.costs
    planned, simulated = (proof[side]["energy_saving_per_year"] for side in ("planner", "simulated"))
    note = (
        f"The saving on the energy bill is an estimate for the whole year. On the seasonal days alone it is "
        f"{planned:,.0f} a year, and their closed-loop runs give {simulated:,.0f}."
    )
    more_cost = (planned - simulated) * annuity_years(costs.life_years, costs.discount_rate)
    if figures["generator_kw"] and more_cost > NOTABLE_SHARE * figures["ownership_cost"]:
        note += (
            f" The difference would add {more_cost:,.0f} to the life-cycle cost. In closed loop the generators "
            "also cover their microgrids' forecast errors on the grid, which the estimate leaves to the grid."
        )
    yield note
    if (hours := proof["simulated"]["more_hours_outside_limits"]) > 1:
        yield f"In normal operation the units put the feeder outside its limits for {hours:,.0f} h more a year."


def notes_on_lookahead(study: Study, target_h: float, longest_h: float) -> Iterator[str]:
    """`longest_h` is the longest of the curve's other points."""
    control = study.file.control
    lookahead_h = control.lookahead / 3600
    if lookahead_h < target_h:
        yield (
            f"Islands plan only {lookahead_h:.4g} h ahead (`control.lookahead`), so they may spend on other load "
            "what critical load needs later, and the design must make up for that."
        )
    if control.looking_ahead(longest_h * 3600).lookahead > control.lookahead:
        yield (
            f"The curve's other points beyond {lookahead_h:.4g} h hold only with `control.lookahead` raised to "
            "their length, or to its limit of 7d. Otherwise an island spends on other load what critical load "
            "needs later."
        )


def totals(units: pd.DataFrame) -> str:
    parts = []
    for kind, own in units.groupby("kind", sort=False):
        energy = f" ({own['kwh'].sum():,g} kWh)" if kind == "storage" else ""
        parts.append(f"{own['kw'].sum():,g} kW{energy} of {'generators' if kind == 'generator' else kind}")
    return _listed(parts) or "nothing new"


def _named(units: pd.DataFrame) -> str:
    if not 0 < len(units) <= MOST_UNITS_NAMED:
        return f"{totals(units)} in {len(units)} units" if len(units) else "the feeder as it is"
    parts = []
    for unit in units.to_dict("records"):
        what = {"generator": "a generator of {}", "storage": "storage of {} and {:,g} kWh"}.get(unit["kind"])
        size = f"{unit['kw']:,g} kW"
        named = what.format(size, unit["kwh"]) if what else f"{size} of {unit['kind']}"
        parts.append(f"{named} at bus {unit['bus']}")
    return _listed(parts)


def _listed(parts: list[str]) -> str:
    return " and ".join([", ".join(parts[:-1]), parts[-1]]) if len(parts) > 1 else "".join(parts)

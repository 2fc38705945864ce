"""Which keys of a study each formulation reads, which it needs, and the defaults that are its own."""

from typing import Any

from testbed.planning.schema import StudyFile
from testbed.scenario.problems import Problems
from testbed.scenario.values import Schema

LEAST_COST = "least-cost"
SWITCHGEAR = "switchgear"
PUBLISHED = ("boundary-flow", "co-planning", "flexibility")
UNIT_KINDS = ("generator", "wind", "solar", "storage")
STANDBY_COST_PER_KWH = 0.3

_OF_THE_PAPERS = (
    "states", "flexibility", "baseline", "search.population", "search.generations", "search.crossover",
    "rules.critical_share", "rules.critical_shares", "rules.microgrid_renewable_kw", "rules.min_fsi",
    "rules.min_buses", "rules.cut", "rules.outside_limits_share",
    "costs.boundary_price_per_kwh", "costs.renewable_target_kw", "costs.renewable_penalty_per_kw_h",
)  # fmt: skip
_OF_UNITS = (
    *(f"candidates.{kind}" for kind in UNIT_KINDS), "candidates.buses",
    "rules.total_kw", "rules.bus_kw", "rules.one_kind_a_bus", "rules.storage_kw", "rules.renewable_share",
)  # fmt: skip
_OF_DEVICES = (
    "candidates.switchgear", "candidates.branches", "rules.devices", "rules.capital", "failures", "proof.seasons",
    "proof.at", "proof.simulations",
)  # fmt: skip
UNREAD = {
    **dict.fromkeys(PUBLISHED, (*_OF_DEVICES, "survival.curve")),
    LEAST_COST: (*_OF_THE_PAPERS, *_OF_DEVICES, "search.front"),
    SWITCHGEAR: (*_OF_THE_PAPERS, *_OF_UNITS, "survival.curve"),
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    **{name: {"control.boundaries": "static"} for name in PUBLISHED},
    LEAST_COST: {
        "control.boundaries": "static",
        "rules.one_kind_a_bus": False,
        "candidates.generator.cost_per_kwh": STANDBY_COST_PER_KWH,
    },
    SWITCHGEAR: {"search.front": 50},
}


def is_given(part: Schema | None, key: str) -> bool:
    """Whether the user wrote a value for this dotted key."""
    name, _, rest = key.partition(".")
    if part is None or name not in part.model_fields_set or getattr(part, name) is None:
        return False
    return is_given(getattr(part, name), rest) if rest else True


def with_own_defaults(file: StudyFile) -> StudyFile:
    """With the defaults in which its formulation differs from the schema."""
    defaults = _DEFAULTS[file.formulation]
    if file.survival:
        defaults = defaults | {"control.lookahead": file.control.looking_ahead(file.survival.lasts).lookahead}
    for key, value in defaults.items():
        if not is_given(file, key):
            file = _with(file, key, value)
    return file


def _with(part: Any, key: str, value: Any) -> Any:
    if part is None:
        return None
    name, _, rest = key.partition(".")
    return part.model_copy(update={name: _with(getattr(part, name), rest, value) if rest else value})


def as_written(file: StudyFile) -> dict[str, Any]:
    """The study with its defaults, and without the keys that its formulation does not read."""
    document = file.plain()
    # To name a kind of failure is to count it.
    document["failures"] = file.failures.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude_none=True)
    for key in UNREAD[file.formulation]:
        section, _, name = key.rpartition(".")
        holder = document.get(section, {}) if section else document
        holder.pop(name, None)
    return document


def check_keys(file: StudyFile, problems: Problems) -> None:
    """Note the keys that the formulation lacks, and those that it would pass over."""
    formulation = file.formulation
    for key in UNREAD[formulation]:
        if is_given(file, key):
            # A plan that broke a rule or lacked an offer would be the answer to another question.
            tell = problems.add if key.startswith(("rules", "candidates")) else problems.warn
            tell(key, f"{formulation} does not use this key. Remove it, or choose another formulation.")
    if file.control.controller or file.control.ems != "builtin":
        problems.add("control", "a planner runs the built-in controllers. Remove `controller` and `ems`.")
    if file.survival and file.control.boundaries == "none":
        problems.add("control.boundaries", "`none` allows no island, so nothing can survive. Choose another.")
    if formulation in PUBLISHED:
        if not file.candidates.generator:
            problems.add("candidates.generator", f"{formulation} needs it. Offer some, as in {{sizes_kw: [50, 100]}}.")
        if file.rules.total_kw is None:
            problems.add("rules.total_kw", f"{formulation} needs this cap on the new units. Give it.")
    elif formulation == LEAST_COST:
        _check_least_cost(file, problems)
    elif not file.candidates.switchgear:
        problems.add("candidates.switchgear", "no device is on offer. Offer some, as in {recloser: {capital: 30000}}.")


def _check_least_cost(file: StudyFile, problems: Problems) -> None:
    if not file.survival:
        problems.add("survival", "least-cost needs a target. Give one, such as {for: 8h, probability: 0.95}.")
    offers = {kind: offer for kind in UNIT_KINDS if (offer := getattr(file.candidates, kind))}
    if not offers:
        problems.add("candidates", "no unit is on offer. Offer a generator, storage, solar or wind.")
    for kind, offer in offers.items():
        prices = ("capital", "capital_per_kw", "capital_per_kwh", "upkeep_per_kw_year", "install_cost_per_kw_h")
        if not any(getattr(offer, key, 0) or key in offer.model_fields_set for key in prices):
            problems.add(f"candidates.{kind}", "it has no price, so any size would be free. Give `capital_per_kw`.")

"""Stands between a user's controller and the feeder: puts the questions, checks the answers, and bounds them."""

import json
import traceback
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec import structs

from controllers.custom import questions
from controllers.custom.protocol import WHOLE, ControllerError, Question, policies_of
from controllers.dispatch import flexibility
from controllers.dispatch.flexibility import Resource
from controllers.estimation.budgets import Select, SheddingProblem
from controllers.estimation.snapshot import Snapshot
from controllers.restoration.interlocks import SwitchingOptions
from controllers.security.assessment import Decision
from controllers.shedding import selection
from simulators.arrays import Bools, Floats, clip
from simulators.errors import InputError, InputWarning
from simulators.interface import Dispatch, Event, Overruling, Telemetry
from simulators.state import Stateful

# With switches that take no time, a controller that changes its mind at every answer would stop the clock.
SWITCHINGS_A_STEP = 8
# The packages through which users' code is reached.
CALLERS = ("asyncio", "controllers", "copy", "importlib", "mosaik", "mosaik_api_v3", "testbed")
# A smaller correction is rounding.
NOTICEABLE_KW = 0.01


class Unanswered(Exception):
    """A controller in another process gave no usable answer, so the built-in policy stands in. It says why."""


class InOtherProcess(ABC):
    """A controller whose bad answer does not end the run, and which is asked whichever questions the scenario has."""

    @abstractmethod
    def note_refusal(self) -> None:
        """Count an answer that named something which the plant does not have."""


def name_of(controller: object) -> str:
    return str(getattr(controller, "controller_name", type(controller).__name__))


def answer_of(controller: object, question: Question, resolve: Callable[[Any], Any] | None = None) -> Any:
    """Its checked answer, or None if it has none. `resolve` checks it further, and what it gives is returned."""
    where = f"{name_of(controller)}.{question.POLICY} at {question.time.isoformat()}"
    is_answered = False
    try:
        answer = getattr(controller, question.POLICY)(question)
        is_answered = True
        if answer is None:
            return None
        return resolve(question.checked(answer)) if resolve else question.checked(answer)
    except Unanswered:
        raise
    except (Exception, SystemExit) as error:
        if not (isinstance(error, ControllerError) or (is_answered and isinstance(error, InputError))):
            raise ControllerError(f"{where} raised {described(error)}{own_traceback(error)}") from error
        problem = str(error).removesuffix(".")
        if isinstance(controller, InOtherProcess):
            controller.note_refusal()
            raise Unanswered(f"its answer is refused: {problem}") from None
        raise ControllerError(f"{where}: {problem}{'' if problem.endswith('?') else '.'}") from None


def own_traceback(error: BaseException) -> str:
    """From the user's first frame on, as Python prints it. It is part of the message, which crosses processes."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").partition(".")[0] in CALLERS:
        frames = frames.tb_next
    if frames is None:
        return ""
    return "\n\n" + "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def described(error: BaseException) -> str:
    """An exception with the line of the user's code that it came through."""
    places = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in CALLERS
    ]
    own = [f" ({file}, line {line})" for file, line in places if file == places[0][0]]
    return f"{type(error).__name__}: {error}{own[-1] if own else ''}"


class Guard(Stateful):
    """Its `select`, `cover` and `choose` take the place of the built-in policies, and `ask` puts any question."""

    STATE = ("_troubles", "_kept")

    def __init__(self, controller: object, select: Select = selection.optimal) -> None:
        self._controller, self._select = controller, select
        self._name, self._policies = name_of(controller), policies_of(controller)
        self._troubles: dict[str, str] = {}
        """What stands wrong with each policy, so that it is logged once."""
        self._events: list[Event] = []
        self._switchings = 0
        self._kept: dict[int, bool] = {}
        """By the row of each load that it was asked about: whether its last answer kept that on."""
        self._covered_kw: dict[int, dict[str, float]] = {}
        """By zone: its last answer in this step."""
        self._held_switches: set[int] = set()
        self._unanswered = 0

    def watch(self, snapshot: Snapshot, telemetry: Telemetry | None) -> None:
        """Say what `select` and `cover` will be asked about."""
        self._snapshot = snapshot
        self._on = telemetry.load_on if telemetry else np.ones(len(snapshot.plant.loads), bool)

    def reported(self, dispatch: Dispatch, decision: Decision | None = None) -> Dispatch:
        """Close the step: add its log, and how far the `decision` of the built-in controllers is from the answers."""
        overruling = dispatch.overruling
        if decision is not None:
            supply_kw, load_kw = self._corrected_supply_kw(decision), self._held_load_kw(decision)
            found = Overruling(supply_kw, load_kw, len(self._held_switches), self._unanswered)
            overruling = None if found == Overruling() else found
        self._note_correction(overruling or Overruling())
        events, self._events = self._events, []
        self._covered_kw, self._held_switches = {}, set()
        self._switchings = self._unanswered = 0
        return structs.replace(dispatch, events=(*events, *dispatch.events), overruling=overruling)

    def _corrected_supply_kw(self, decision: Decision) -> float:
        corrected_kw = 0.0
        for zone, answer in self._covered_kw.items():
            used_kw = decision.balance.used_kw[zone]
            storage_kw = used_kw[Resource.DISCHARGE] - used_kw[Resource.CHARGE]
            generators_kw = used_kw[Resource.RAISE_GENERATORS] - used_kw[Resource.LOWER_GENERATORS]
            corrected_kw += abs(storage_kw - answer["storage_kw"]) + abs(generators_kw - answer["generators_kw"])
            corrected_kw += abs(used_kw[Resource.CURTAIL_LOAD] - answer["curtail_kw"])
            corrected_kw += used_kw[Resource.CURTAIL_RENEWABLES]
        return float(corrected_kw) if corrected_kw > NOTICEABLE_KW else 0.0

    def _held_load_kw(self, decision: Decision) -> float:
        """Of the loads that it kept, those at a live bus that wait for their turn or for the hold time."""
        kept = [row for row, is_kept in self._kept.items() if is_kept]
        if not kept:
            return 0.0
        snapshot = self._snapshot
        held_off = ~decision.load_on & snapshot.topology.live[snapshot.plant.loads.bus]
        return float(snapshot.observation.demand_kw[kept] @ held_off[kept])

    def _note_correction(self, overruling: Overruling) -> None:
        """Log when each kind of correction begins. The summary adds up all of them."""
        for kind, kw, what in (
            ("supply", overruling.supply_kw, "change its set-points by"),
            ("load", overruling.load_kw, "hold off load that it wants on, of"),
        ):
            if kw and kind not in self._troubles:
                reason = f"the built-in controllers {what} {kw:.4g} kW"
                self._events.append(Event("policy_corrected", self._name, reason))
                self._troubles[kind] = reason
            elif not kw:
                self._troubles.pop(kind, None)

    def select(self, shortage: SheddingProblem) -> Bools:
        if "shed" not in self._policies or shortage.loads is None:
            return self._select(shortage)
        question = questions.shortage_of(self._snapshot, shortage, shortage.loads, self._on)
        if not question.loads or (shed := self.ask(question)) is None:
            self._kept |= dict.fromkeys(shortage.loads.tolist(), False)
            return self._select(shortage)
        shortage.notes.append(f"chosen by {self._name}")
        broken = " and ".join(dict.fromkeys(question.broken_limits(shed)))
        self._note("controller_short", broken and f"the loads that it keeps exceed the limit of {broken}")
        gone, names = set(shed), self._snapshot.plant.loads.name
        kept = {row: names[row] not in gone for row in shortage.loads.tolist()}
        self._kept |= kept
        return np.array(list(kept.values()), bool)

    def cover(self, deviation_kw: Floats, room_kw: Floats) -> Floats:
        used_kw = flexibility.cover(deviation_kw, room_kw)
        if "cover" not in self._policies:
            return used_kw
        self._covered_kw = {}
        for zone, question in questions.imbalances_of(self._snapshot, deviation_kw, room_kw):
            if (answer := self.ask(question)) is not None:
                self._covered_kw[zone] = answer
                wanted_kw = np.zeros(len(Resource))
                wanted_kw[[Resource.DISCHARGE, Resource.CHARGE]] = answer["storage_kw"], -answer["storage_kw"]
                wanted_kw[Resource.RAISE_GENERATORS] = answer["generators_kw"]
                wanted_kw[Resource.LOWER_GENERATORS] = -answer["generators_kw"]
                wanted_kw[Resource.CURTAIL_LOAD] = answer["curtail_kw"]
                used_kw[zone] = clip(wanted_kw, 0, room_kw[zone])
        return used_kw

    @property
    def switches(self) -> bool:
        return "switch" in self._policies

    def choose(self, snapshot: Snapshot, options: SwitchingOptions) -> Bools | None:
        self._switchings += 1
        if self._switchings > SWITCHINGS_A_STEP:
            return snapshot.observation.status.closed
        if (answer := self.ask(questions.switchboard_of(snapshot, options))) is None:
            return None
        names = snapshot.plant.network.switch_names
        chosen = np.array([answer.get(name, planned) for name, planned in zip(names, options.planned, strict=True)])
        held_rows = np.flatnonzero((chosen != options.planned) & ~options.free).tolist()
        self._held_switches.update(held_rows)
        held = ", ".join(names[row] for row in held_rows)
        self._note("controller_overruled", held and f"{held} cannot be moved as things stand")
        return chosen

    def ask(self, question: Question, resolve: Callable[[Any], Any] | None = None) -> Any:
        """As `answer_of`, but a controller in another process that gives no usable answer is only logged."""
        policy = question.POLICY
        try:
            answer = answer_of(self._controller, question, resolve)
        except Unanswered as silence:
            self._unanswered += 1
            if policy not in self._troubles:
                outcome = "its last action holds" if policy == WHOLE else "the built-in policy takes over"
                self._troubles[policy] = reason = f"`{policy}`: {silence}, so {outcome}"
                self._events.append(Event("controller_silent", self._name, reason))
            return None
        if self._troubles.pop(policy, None):
            self._events.append(Event("controller_back", self._name, f"`{policy}`: it answers again"))
        return answer

    def _note(self, kind: str, reason: str) -> None:
        if reason and reason != self._troubles.get(kind):
            self._events.append(Event(kind, self._name, reason))
        self._troubles[kind] = reason

    def save(self) -> dict[str, Any]:
        if not hasattr(self._controller, "save"):
            return super().save()
        try:
            return super().save() | {"own": json.loads(json.dumps(self._controller.save()))}
        except Exception as error:
            raise ControllerError(f"{self._name}.save must give what JSON can hold: {described(error)}") from error

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        if "own" in state:
            try:
                self._controller.restore(json.loads(json.dumps(state["own"])))  # type: ignore[attr-defined]
            except Exception as error:
                raise ControllerError(f"{self._name}.restore raised {described(error)}") from error
        elif getattr(self._controller, "__dict__", None):
            problem = f"{self._name} has no `save` and `restore`, so whatever it had learnt before this point is lost."
            warnings.warn(problem, InputWarning, 2)

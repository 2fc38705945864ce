"""The `control` section of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field

from testbed.scenario.values import (
    Duration,
    Name,
    Schema,
    Share,
    Span,
)

LONGEST_LOOKAHEAD_S = 7 * 86400


class Control(Schema):
    ems: Literal["builtin", "none"] = "builtin"
    """With `none`, no built-in controller decides anything: only droop, protection and interlocks act, and all else
    is ordered by events, commands or your own controller. Units start from the plan's set-points."""
    schedule: Literal["optimal", "fixed"] = "optimal"
    """`optimal` plans the day ahead for least cost. `fixed` follows each unit's `setpoint_kw`. Real-time control
    acts around either."""
    boundaries: Literal["dynamic", "redrawn", "static", "none"] = "dynamic"
    """With `dynamic`, boundaries move and ties close. With `static`, the planned microgrids island apart and ties
    stay open. `redrawn` is the same, with the microgrids as last redrawn on the grid. `none` allows no islands and
    no ties."""
    shedding: Literal["optimal", "greedy"] = "optimal"
    """`optimal` sheds for least cost, class by class. `greedy` is Zhu's pool heuristic."""
    dispatch: Literal["deterministic", "pso"] = "deterministic"
    """How a microgrid shares its generation among generators with cost curves. `pso` is Zhu's particle swarm."""
    coordination: Literal["central", "agents"] = "central"
    """`central` makes one energy plan for all microgrids. With `agents` each plans for itself, and they trade by
    exchanging prices and boundary quantities over their links (ADMM)."""
    agree_within: Annotated[Span, Field(le=3600)] = 300.0
    """How long agents may negotiate, at most 1h. If they have not agreed by then, each follows a plan of its own."""
    reserve: Share = 0.05
    """The head-room that an island keeps, as a share of its served load."""
    hysteresis: Share = 0.03
    """The further head-room that a load needs before it returns."""
    lookahead: Annotated[Duration, Field(le=LONGEST_LOOKAHEAD_S)] = 86400.0
    """How long an island plans for, when no event says in `expected` when the grid returns. At most 7d. In a
    planning study with a longer `survival` target than this default, the default is that target."""
    outage_reserve: Annotated[Duration, Field(le=86400)] = 7200.0
    """On the grid, storage keeps what critical load would need from it for this long. `0s` keeps none, and so does a
    `fixed` schedule."""
    schedule_until: Span | None = None
    """When storage must have its opening charge again. Default: at the end of the run."""
    controller: Name | None = None
    """The name of your own controller, which the run then needs. A scenario never loads code, so pass the controller
    to the run too."""
    redraw_every: Duration = 3600.0
    """How often dynamic boundaries are redrawn on the grid. 0s for never."""
    redraw_margin: Share = 0.2
    """The share by which a redrawing must lower the exchange between microgrids."""

    def looking_ahead(self, length_s: float) -> Self:
        """With a `lookahead` that covers an outage of this length, as far as its limit allows."""
        return self.model_copy(update={"lookahead": max(self.lookahead, min(length_s, LONGEST_LOOKAHEAD_S))})

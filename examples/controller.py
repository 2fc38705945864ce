"""A controller of one's own: testbed run islanding-69 --controller examples/controller.py:Thrifty"""

import testbed

STAGES = ["contracted", "normal", "critical"]


class Thrifty:
    """Sheds the cheapest loads first, and spares storage while the grid is there."""

    def shed(self, shortage: testbed.Shortage) -> list[str]:
        shed: list[str] = []
        for load in sorted(shortage.loads, key=lambda load: (STAGES.index(load.stage), load.cost_per_kw)):
            if not shortage.broken_limits(shed):
                break
            shed.append(load.name)
        return shed

    def cover(self, imbalance: testbed.Imbalance) -> dict[str, float] | None:
        if not imbalance.on_grid:
            return None  # in an island, leave it to the built-in policy
        kw = min(max(imbalance.shortfall_kw, -imbalance.generators_down_kw), imbalance.generators_up_kw)
        return {"generators_kw": kw}

"""A mosaik simulator at a bus: testbed run islanding-69 --device examples/heater.py:HEATER"""

from typing import Any

import mosaik_api_v3

import testbed

META: Any = {
    "type": "time-based",
    "models": {"Heater": {"public": True, "params": ["rating_kw"], "attrs": ["load_kw", "vm_pu"]}},
}


class HeaterSimulator(mosaik_api_v3.Simulator):
    """A resistor: its power follows the square of the voltage."""

    def __init__(self) -> None:
        super().__init__(META)

    def create(self, num: int, model: str, **parameters: Any) -> list[Any]:
        self.rating_kw = parameters["rating_kw"]
        return [{"eid": "heater", "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        (vm_pu,) = inputs["heater"]["vm_pu"].values()
        self.load_kw = self.rating_kw * vm_pu**2
        return time + 60

    def get_data(self, outputs: Any) -> Any:
        return {"heater": {"load_kw": self.load_kw}}


HEATER = testbed.Device("heater", bus=27, simulator=HeaterSimulator, model="Heater", parameters={"rating_kw": 80})

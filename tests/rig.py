"""A small feeder, and an operator who watches and commands a run of it over MQTT."""

import heapq
import json
import threading
from concurrent.futures import Future
from itertools import count
from urllib.parse import urlsplit

import pandas as pd
from feeders import STEADY, write_feeder
from paho.mqtt.client import CallbackAPIVersion, Client
from servers import PATIENCE_S, eventually

import testbed

TABLES = ("steps", "buses", "branches", "units", "islands", "microgrids", "events")
OUTAGE = {"at": "3min", "type": "grid_outage", "for": "8min"}


def small(folder, **changes):
    """A chain of five buses with a tie from 2 to 5, and 300 kW of load. As an island it has 210 kW."""
    network = write_feeder(folder / "feeder.m", [0, 100, 80, 70, 50], ties=[(2, 5)])
    plan = {
        "microgrids": {"west": [1, 2], "east": [3, 4, 5]},
        "switches": ["2-3", "3-4", "2-5"],
        "units": [
            {"name": "diesel", "kind": "generator", "bus": 2, "kw": 150, "cost_per_kwh": 0.3},
            {"name": "battery", "kind": "storage", "bus": 4, "kw": 40, "kwh": 400},
            {"name": "wind", "kind": "wind", "bus": 5, "kw": 20},
        ],
        "loads": [{"bus": 3, "class": "critical"}, {"bus": 5, "class": "contracted"}],
    }
    scenario = {"network": network, "plan": plan, "start": "2024-03-01T12:00", "duration": "20min"}
    return STEADY | scenario | {"control": {"schedule": "fixed"}} | changes


def assert_same_tables(first, second):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True, obj=name)


def in_background(work, *arguments, **options):
    outcome = Future()

    def run():
        try:
            outcome.set_result(work(*arguments, **options))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


def _refuse_constant(name):
    raise ValueError(f"{name} is not strict JSON")


class Operator:
    """A plain paho client, which shares no code with the product."""

    _numbers = count()

    def __init__(self, url, login=None, ca_file=None, qos=1):
        self.url, self.run_id, self.heard = url, f"run-{next(self._numbers)}", []
        self.root, self.subscribed = f"testbed/{self.run_id}/", threading.Event()
        client = self.client = Client(CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe("#", qos)
        client.on_subscribe = lambda *_: self.subscribed.set()
        client.on_message = lambda _client, _data, message: self.heard.append(message)
        client.reconnect_delay_set(0.05, 0.05)
        if login:
            client.username_pw_set(*login)
        if ca_file:
            client.tls_set(str(ca_file))

    def __enter__(self):
        self.client.connect("127.0.0.1", urlsplit(self.url).port)
        self.client.loop_start()
        assert self.subscribed.wait(PATIENCE_S)
        return self

    def __exit__(self, *_error):
        self.client.disconnect()
        self.client.loop_stop()

    def messages(self, topic):
        """MQTT keeps their order only within each QoS (3.1.1, section 4.6), so the two are merged by their times."""
        heard = [message for message in self.heard.copy() if message.topic == self.root + topic]
        by_qos = [[message for message in heard if message.qos == qos] for qos in (1, 0)]
        if not all(by_qos):
            return heard
        return list(heapq.merge(*by_qos, key=lambda message: json.loads(message.payload)["time"]))

    def payloads(self, topic):
        return [json.loads(message.payload, parse_constant=_refuse_constant) for message in self.messages(topic)]

    def await_state(self, state):
        return eventually(lambda: [s for s in self.payloads("status") if s["state"] == state], state)[-1]

    def run(self, scenario, out=None, **options):
        """Run to the end, and hear all of it."""
        results = testbed.run(scenario, out, mqtt=self.url, run_id=self.run_id, **options)
        self.await_state("finished")
        return results

    def start(self, scenario, out=None, **options):
        """Start a run that is so slow that it waits after its first step."""
        options = {"mqtt": self.url, "run_id": self.run_id, "realtime": 0.001, "allow_commands": True} | options
        self.outcome = in_background(testbed.run, scenario, out, **options)
        eventually(lambda: self.payloads("system") or (self.outcome.done() and self.outcome.result()), "a step")

    def send(self, payload, topic="command", retain=False):
        text = json.dumps(payload) if isinstance(payload, dict) else payload
        return self.client.publish(self.root + topic, text, 1, retain)

    def order(self, kind, **fields):
        """Send a command, and return its acknowledgement."""
        command, known = {"id": f"c{next(self._numbers)}", "type": kind, **fields}, len(self.messages("ack"))
        self.send(command)
        return eventually(lambda: [a for a in self.payloads("ack")[known:] if a["id"] == command["id"]], "an ack")[0]

    def finish(self):
        assert self.order("speed", speed=1e9)["accepted"]
        return self.outcome.result(PATIENCE_S)

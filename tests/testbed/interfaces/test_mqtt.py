"""What a run publishes, and what becomes of it when the broker is guarded, away or slow."""

import json
import signal
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest
from paho.mqtt.client import Client
from rig import OUTAGE, Operator, assert_same_tables, small
from servers import Mosquitto, eventually, free_port

import testbed
from testbed.interfaces.mqtt import publisher
from testbed.interfaces.mqtt.connection import Connection

pytestmark = pytest.mark.filterwarnings("ignore:A step began")
LOGIN = "operator", "s3cret/word"


def as_table(rows, like):
    table = pd.DataFrame(rows)
    return table.assign(time=pd.to_datetime(table["time"], format="ISO8601"))[like.columns].astype(like.dtypes)


def test_the_messages_are_the_rows_of_the_run_folder(any_operator, tmp_path):
    operator, fault = any_operator, {"at": "15min", "type": "branch_fault", "branch": "4-5"}
    results = operator.run(small(tmp_path, events=[OUTAGE, fault], physics={}))
    assert results.buses["vm_pu"].isna().any() and len(results.islands)
    expected = {
        "system": results.steps,
        "event": results.events,
        "transient": results.transients.drop(columns="transient"),
        "unit/battery": results.units.query("unit == 'battery'"),
        "microgrid/east": results.microgrids.query("microgrid == 'east'"),
        "island/1": results.islands.query("island == 1"),
    }
    for topic, table in expected.items():
        heard = as_table([row for row in operator.payloads(topic) if "ended" not in row], table)
        pd.testing.assert_frame_equal(heard, table.reset_index(drop=True), check_exact=True)
    for topic in ("buses", "branches"):
        table = getattr(results, topic)
        rows = [row for columns in operator.payloads(topic) for row in pd.DataFrame(columns).to_dict("records")]
        pd.testing.assert_frame_equal(as_table(rows, table), table, check_exact=True)
    assert {message.qos for message in operator.messages("event")} == {1}
    assert (results.summary["mqtt_published_steps"], results.summary["mqtt_dropped_steps"]) == (len(results.steps), 0)

    with Operator(operator.url) as latecomer:
        latecomer.root = operator.root
        assert latecomer.await_state("finished")["time"] == "2024-03-01T12:20:00"
        meta = eventually(lambda: latecomer.payloads("meta"))[0]
        assert meta["plan"]["microgrids"] == {"west": [1, 2], "east": [3, 4, 5]}


@pytest.mark.parametrize("qos", [0, 1])
def test_a_slow_subscriber_gets_a_topic_in_order_within_each_qos(tmp_path, qos):
    """At QoS 0 that is the order of the steps, as the manual says."""
    with Mosquitto(tmp_path, settings=["max_inflight_messages 2"]) as broker, Operator(broker.url, qos=qos) as operator:
        operator.client.on_message = lambda _client, _data, heard: (operator.heard.append(heard), time.sleep(0.0005))
        results = operator.run(small(tmp_path, events=[OUTAGE], physics={}))
    rows = [row for row in operator.payloads("island/1") if "ended" not in row]
    assert as_table(rows, results.islands)["time"].tolist() == results.islands["time"].tolist()
    assert max(message.qos for message in operator.heard) == qos


def test_names_cannot_change_a_topic(any_operator, tmp_path):
    operator, scenario = any_operator, small(tmp_path, duration="1min")
    scenario["plan"]["microgrids"] = {"a/b": [1, 2], "a%2Fb": [3, 4, 5]}
    scenario["plan"]["units"][0]["name"] = "+ #"
    operator.run_id, operator.root = "x/#", "testbed/x%2F%23/"
    operator.run(scenario)
    assert operator.payloads("microgrid/a%2Fb")[0]["microgrid"] == "a/b"
    assert operator.payloads("microgrid/a%252Fb")[0]["microgrid"] == "a%2Fb"
    assert operator.payloads("unit/%2B %23")[0]["unit"] == "+ #"


def test_a_password_and_tls_work_and_the_password_is_written_nowhere(tmp_path, monkeypatch, capsys):
    with Mosquitto(tmp_path, LOGIN, tls=True) as broker, Operator(broker.url, LOGIN, broker.ca_file) as operator:
        scenario = small(tmp_path, duration="3min")
        with pytest.raises(testbed.InputError, match=r"certificate cannot be verified.*TESTBED_MQTT_CA_FILE"):
            operator.run(scenario)
        monkeypatch.setenv("TESTBED_MQTT_CA_FILE", str(broker.ca_file))
        monkeypatch.setenv("TESTBED_MQTT_USERNAME", LOGIN[0])
        monkeypatch.setenv("TESTBED_MQTT_PASSWORD", "wrong")
        with pytest.raises(testbed.InputError, match=r"refused.*TESTBED_MQTT_PASSWORD"):
            operator.run(scenario, tmp_path / "run")
        with pytest.raises(testbed.InputError, match="write mqtts://"):
            testbed.run(scenario, mqtt=broker.url.replace("mqtts", "mqtt"))
        assert not (tmp_path / "run").exists() and not operator.heard

        monkeypatch.setenv("TESTBED_MQTT_PASSWORD", LOGIN[1])
        operator.run(scenario, tmp_path / "run")
    assert len(operator.payloads("system")) == 3
    written = [path.read_bytes() for path in (tmp_path / "run").rglob("*") if path.is_file()]
    said = [message.payload for message in operator.heard] + [text.encode() for text in capsys.readouterr()]
    assert not any(b"s3cret" in content for content in written + said)


def test_a_certificate_for_another_name_is_refused(tmp_path, monkeypatch):
    with Mosquitto(tmp_path, tls=True, certified="DNS:other.invalid") as broker:
        monkeypatch.setenv("TESTBED_MQTT_CA_FILE", str(broker.ca_file))
        with pytest.raises(testbed.InputError, match="mismatch"):
            testbed.run(small(tmp_path), mqtt=broker.url)


@pytest.mark.parametrize(
    ("address", "problem"),
    [
        ("mqtt://me:s3cret@127.0.0.1:{port}", "cannot connect"),
        ("http://me:s3cret@127.0.0.1:{port}", "Write it like mqtt://"),
        ("127.0.0.1:{port}", "Write it like mqtt://"),
        ("mqtt://127.0.0.1:99999", "Write it like mqtt://"),
        ("", "Write it like mqtt://"),
        ("embedded:{port}", "in use"),
        ("embedded:x", "embedded:PORT"),
    ],
)
def test_a_wrong_address_is_a_clear_error(address, problem, tmp_path):
    with socket.socket() as deaf, pytest.raises(testbed.InputError, match=problem) as raised:
        deaf.bind(("127.0.0.1", 0))
        testbed.run(small(tmp_path), mqtt=address.format(port=deaf.getsockname()[1]))
    assert "s3cret" not in str(raised.value)


def test_a_restart_in_mid_run_loses_nothing_and_commands_work_again(mosquitto, tmp_path, monkeypatch):
    def slowly(client, topics, *more, subscribe=Client.subscribe):
        """As on a busy machine: what the run has said so far goes out, and is answered, before it listens again."""
        if client is not operator.client:
            client.loop_write()
            time.sleep(0.3)
        return subscribe(client, topics, *more)

    with Operator(mosquitto.url) as operator:
        operator.start(small(tmp_path))
        # By this answer, the run has had the broker's receipt for its first step, and will not send it again.
        operator.order("resume")
        monkeypatch.setattr(Client, "subscribe", slowly)
        mosquitto.stop()
        operator.heard.clear()
        mosquitto.start()
        # This broker keeps nothing, so these have been sent again.
        operator.await_state("running")
        eventually(lambda: operator.payloads("meta"))
        assert operator.order("grid_outage")["accepted"]
        results = operator.finish()
        operator.await_state("finished")
    assert len(operator.payloads("system")) == len(results.steps) - 1
    assert (results.summary["mqtt_reconnections"], results.summary["mqtt_dropped_steps"]) == (1, 0)


def test_steps_wait_in_a_bounded_queue_while_the_broker_is_away(mosquitto, tmp_path, monkeypatch):
    monkeypatch.setattr(publisher, "QUEUED_BUS_ROWS", 10 * 5)
    monkeypatch.setattr(publisher, "UNCONFIRMED_STEPS", 8)

    def after_the_operator(*details, connected=Connection._connected):
        operator.subscribed.wait()
        connected(*details)

    monkeypatch.setattr(Connection, "_connected", after_the_operator)
    with Operator(mosquitto.url) as operator:

        def outage(done):
            if done == 2 / 40:
                eventually(lambda: operator.payloads("system"))
                mosquitto.stop()
                operator.subscribed.clear()
            elif done == 1:
                mosquitto.start()

        with pytest.warns(testbed.LiveWarning, match="were not published"):
            results = operator.run(small(tmp_path, duration="40min", events=[OUTAGE]), progress=outage)
    # What was on its way when the broker went may come twice, or late.
    times = sorted({row["time"] for row in operator.payloads("system")})
    assert times[-10:] == [step.isoformat() for step in results.steps["time"][-10:]]
    assert 10 <= results.summary["mqtt_published_steps"] <= len(times) < 25
    assert results.summary["mqtt_published_steps"] + results.summary["mqtt_dropped_steps"] == len(results.steps)
    heard = as_table(operator.payloads("event"), results.events)
    assert set(heard.itertuples(index=False)) == set(results.events.itertuples(index=False))


@pytest.mark.parametrize("trouble", ["stop", "freeze"])
def test_a_broker_that_never_returns_neither_stalls_nor_ends_the_run(trouble, mosquitto, tmp_path, monkeypatch):
    monkeypatch.setattr(publisher, "PATIENCE_S", 0.3)
    scenario = small(tmp_path, events=[OUTAGE])
    with pytest.warns(testbed.LiveWarning, match="were not published"):
        results = testbed.run(scenario, mqtt=mosquitto.url, progress=lambda _: getattr(mosquitto, trouble)())
    assert_same_tables(results, testbed.run(scenario))
    assert results.summary["mqtt_dropped_events"] == len(results.events)
    assert results.summary["mqtt_dropped_steps"] >= len(results.steps) - 1


def test_a_run_that_fails_says_so(operator, tmp_path):
    with pytest.raises(ZeroDivisionError):
        operator.run(small(tmp_path), progress=lambda done: 1 / (done - 0.5))
    assert operator.await_state("failed")["time"] == "2024-03-01T12:10:00"


def launch(tmp_path, *flags):
    (tmp_path / "scenario.json").write_text(json.dumps(small(tmp_path)))
    words = [sys.executable, "-m", "testbed", "run", tmp_path / "scenario.json", "--out", tmp_path / "run", *flags]
    return subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.mark.parametrize(
    ("ending", "state"), [(signal.SIGKILL, "lost"), (signal.SIGINT, "stopped"), (signal.SIGTERM, "stopped")]
)
def test_a_run_that_is_killed_leaves_its_will_and_one_that_is_stopped_says_so(ending, state, operator, tmp_path):
    with launch(tmp_path, "--mqtt", operator.url, "--run-id", operator.run_id, "--realtime", "0.001") as process:
        try:
            operator.await_state("running")
            process.send_signal(ending)
            assert "Traceback" not in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert operator.await_state(state) == operator.payloads("status")[-1]


def test_the_command_line_starts_a_broker_and_takes_it_away_again(tmp_path):
    port = free_port()
    with launch(tmp_path, "--mqtt", f"embedded:{port}", "--realtime", "0.001", "--allow-commands") as process:
        try:
            assert f"mqtt://127.0.0.1:{port}, under testbed/run/" in process.stderr.readline()
            with Operator(f"mqtt://127.0.0.1:{port}") as operator:
                operator.root = "testbed/run/"
                operator.await_state("running")
                operator.order("speed", speed=1e9)
                operator.await_state("finished")
            said = process.communicate()[0]
        finally:
            process.kill()
    assert process.returncode == 0 and "20 steps published, 0 dropped" in said
    socket.create_server(("127.0.0.1", port)).close()

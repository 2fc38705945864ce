import pytest
from rig import Operator
from servers import Mosquitto

from testbed.telemetry.broker import embedded_broker


@pytest.fixture(scope="session")
def embedded():
    with embedded_broker("embedded:0") as url:
        yield url


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as server:
        yield server


@pytest.fixture
def operator(embedded):
    with Operator(embedded) as operator:
        yield operator


@pytest.fixture(params=["embedded", "mosquitto"])
def any_operator(request):
    broker = request.getfixturevalue(request.param)
    with Operator(getattr(broker, "url", broker)) as operator:
        yield operator

import pytest

from tests.support.mqtt import Mosquitto
from tests.support.sparkplug import Client


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def host(broker):
    with Client(broker.port) as client:
        yield client


@pytest.fixture
def without_listening(monkeypatch):
    """Spare an edge node in this process the wait for a rival's heartbeat."""
    monkeypatch.setattr("bridge.outputs.sparkplug.identity.LISTEN_S", 0.0)

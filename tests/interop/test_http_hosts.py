"""The names that the HTTP port answers to."""

import http.client
from contextlib import closing

import pytest

from bridge.config.settings.types import HostName
from tests.support.access_rules import FURNACE
from tests.support.bridge_fixture import Plant

PATHS = ("/", "/metrics", "/api/v1/points", "/page/state", "/healthz")


def statuses(plant, host):
    found = set()
    for path in PATHS:
        with closing(http.client.HTTPConnection("127.0.0.1", plant.http_port)) as client:
            client.request("GET", path, headers={"Host": host})
            found.add(client.getresponse().status)
    return found


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    block = {"hosts": ["Bridge.Plant.example", "büro.example"]}
    with Plant(tmp_path_factory.mktemp("p"), FURNACE, modbus=None, mqtt=None, http=block) as plant:
        yield plant


def test_addresses_localhost_and_listed_names_are_answered(plant):
    for host in (
        "127.0.0.1",
        "127.0.0.7:9502",
        "[::1]:9502",
        "[::1]",
        "LOCALHOST:1",
        "bridge.plant.example.:443",
        "xn--bro-hoa.example",
    ):
        assert statuses(plant, host) == {200}, host


def test_other_names_are_refused_and_the_log_names_the_setting(plant):
    for host in ("other.example", "127.0.0.1.other.example", "x.bridge.plant.example:80", ":80"):
        assert statuses(plant, host) == {421}, host
    plant.bridge.wait_for("a request for 'other.example' is refused: it is not in http.hosts")


def test_without_the_setting_every_name_is_answered(tmp_path):
    with Plant(tmp_path, FURNACE, modbus=None, mqtt=None) as plant:
        assert statuses(plant, "proxy.example") == {200}


@pytest.mark.parametrize("text", ["", "*.example", "bridge:9502", "http://bridge", "a..b"])
def test_a_name_that_could_never_match_is_a_mistake(text):
    with pytest.raises(ValueError, match="with no port"):
        HostName.parse(text)

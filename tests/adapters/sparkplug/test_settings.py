"""Mistakes in a hub's site, and in its scan."""

import pytest

from bridge.config.parsing.diagnostics import SiteError
from bridge.model import UserError
from tests.support.commissioning import invoke
from tests.support.hub_rig import hub_plan
from tests.support.waiting import free_port


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"port": "/dev/ttyUSB0"}, "expected mqtt://"),
        ({"port": "mqtt://hub:hunter2@127.0.0.1"}, "give the login as username and password"),
        ({"group": None}, "the key group is missing"),
        ({"group": "a/b"}, "group: "),
        ({"tls": {}}, "tls needs a port that begins with mqtts://"),
        ({"password": "hunter2"}, "a password needs a username"),
        ({"username": "hub", "password_file": "/nonexistent"}, "password_file"),
        ({"max_silence": "0"}, "max_silence must be at least 1s"),
    ],
)
def test_a_mistake_is_named(keys, cause):
    with pytest.raises(SiteError, match=cause) as refusal:
        hub_plan(**keys)
    assert "hunter2" not in str(refusal.value)


def test_without_protobuf_the_extra_is_named(monkeypatch):
    monkeypatch.setattr("bridge.sparkplug.is_installed", lambda: False)
    with pytest.raises(SiteError, match=r"fieldbridge\[sparkplug\]"):
        hub_plan()
    with pytest.raises(UserError, match=r"fieldbridge\[sparkplug\]"):
        invoke("scan", "sparkplug", "mqtt://127.0.0.1:1")


def test_a_scan_without_a_broker_says_so():
    url = f"mqtt://127.0.0.1:{free_port()}"
    with pytest.raises(UserError, match=f"{url}: Connection refused"):
        invoke("scan", "sparkplug", url)

"""The control socket of a bridge whose disk cannot take the socket's file."""

import os
from types import SimpleNamespace

import pytest
from anyio.from_thread import start_blocking_portal

from bridge.core.storage.state_file import InUse
from bridge.model import UserError
from bridge.service import control, control_socket


@pytest.fixture
def directory(tmp_path):
    """It does not exist, and a bridge is serving it."""
    core = SimpleNamespace(directory=tmp_path / "missing", plan=SimpleNamespace(path=tmp_path))
    with (
        start_blocking_portal() as portal,
        portal.wrap_async_context_manager(control.serving(core)),
    ):
        yield core.directory


def test_it_is_reached_without_a_file_and_keeps_a_second_bridge_out(directory):
    assert next(control.ask(directory, "identify"))["site"] == str(directory.parent)
    with pytest.raises(InUse):
        control_socket.listen(directory)
    with pytest.raises(control.NotRunning):
        control.ask(directory.with_name("other"), "identify")


@pytest.mark.parametrize(
    ("stranger", "message"),
    [("client", "only the user that runs the bridge"), ("bridge", "it is run by another user")],
)
def test_each_end_refuses_another_user(directory, monkeypatch, stranger, message):
    def peer_user(connection):
        peer = "client" if connection.getsockname() else "bridge"
        return os.geteuid() + 1 if peer == stranger else os.geteuid()

    monkeypatch.setattr(control_socket, "_peer_user", peer_user)
    with pytest.raises(UserError, match=message):
        list(control.ask(directory, "identify"))

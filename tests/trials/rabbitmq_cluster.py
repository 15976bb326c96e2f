"""Three nodes of RabbitMQ with MQTT, on loopback."""

import os
import secrets
import signal
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

from tests.support.peers import PEERS, missing
from tests.support.processes import Process
from tests.support.waiting import accepts, free_port, until

HOME = PEERS / "rabbitmq"
NAMES = ("first", "second", "third")
BOOT_S = 180


@contextmanager
def cluster(directory):
    """Give the nodes, each with its `url` and a `kill` that lets it say nothing more."""
    if not HOME.exists():
        missing("RabbitMQ is not installed: run .ci/trial-peers/rabbitmq.sh")
    cookie = directory / ".erlang.cookie"
    cookie.write_text(secrets.token_hex(16))
    cookie.chmod(0o400)
    port_mapper = free_port()
    with ExitStack() as stack:
        stack.enter_context(
            Process(HOME / "bin/epmd", "-address", "127.0.0.1", "-port", port_mapper)
        )
        until(lambda: accepts(port_mapper))
        nodes = [_start_node(directory, name, port_mapper, stack) for name in NAMES]
        for node in nodes:
            until(lambda node=node: accepts(node.port), patience=BOOT_S)
        yield nodes


def _start_node(directory, name, port_mapper, stack):
    own, port = directory / name, free_port()
    own.mkdir()
    (own / "plugins").write_text("[rabbitmq_mqtt].\n")
    settings = {
        "listeners.tcp": "none",
        "mqtt.listeners.tcp.1": f"127.0.0.1:{port}",
        "distribution.listener.interface": "127.0.0.1",
        "cluster_formation.peer_discovery_backend": "classic_config",
    }
    for number, each in enumerate(NAMES, 1):
        settings[f"cluster_formation.classic_config.nodes.{number}"] = f"{each}@localhost"
    (own / "rabbitmq.conf").write_text("".join(f"{k} = {v}\n" for k, v in settings.items()))
    variables = {
        "HOME": directory,
        "PATH": f"{HOME / 'bin'}:{os.environ['PATH']}",
        "ERL_EPMD_PORT": port_mapper,
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        "RABBITMQ_NODENAME": f"{name}@localhost",
        "RABBITMQ_DIST_PORT": free_port(),
        "RABBITMQ_CONFIG_FILE": own / "rabbitmq.conf",
        "RABBITMQ_ENABLED_PLUGINS_FILE": own / "plugins",
        "RABBITMQ_MNESIA_BASE": own / "data",
        "RABBITMQ_LOG_BASE": own / "log",
        "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1:1 +sbwt none +sbwtdcpu none +sbwtdio none",
    }
    process = Process(
        HOME / "lib/rabbitmq/sbin/rabbitmq-server",
        env=os.environ | {key: str(value) for key, value in variables.items()},
        start_new_session=True,
    )

    def kill():
        if process.popen.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.stop()

    stack.callback(kill)
    return SimpleNamespace(port=port, url=f"mqtt://127.0.0.1:{port}", kill=kill)

"""One edge node id has one owner.

Sparkplug retains nothing, so an owner shows only by its heartbeat. A bridge listens for that under
another client id before it first connects, and after a connection that was cut short. If it hears
one it stands by, until the id has been silent for `TAKE_OVER_S`.

Two bridges may both find the id free. If they share a client id, the broker evicts one, which
listens again. If they do not, each hears the other's heartbeat, and the one that is outranked
leaves. A real run outranks a simulated one, which then takes another id.
"""

import asyncio
import hashlib
import logging
import secrets

from bridge.model import Wakeup
from bridge.outputs.common.broker.client import BrokerTerms
from bridge.outputs.common.broker.connecting import temporary_connection
from bridge.outputs.common.broker.connection import Message
from bridge.outputs.common.broker.errors import ConnectionLost
from bridge.outputs.sparkplug.catalog import NodeMetric
from bridge.outputs.sparkplug.settings import SparkplugSettings
from bridge.sparkplug.extensions import HEARTBEAT_S
from bridge.sparkplug.metric import PayloadError
from bridge.sparkplug.payload import decode
from bridge.sparkplug.topics import MessageType, NodeId

log = logging.getLogger("sparkplug")

LISTEN_S = 1.3 * HEARTBEAT_S
TAKE_OVER_S = 20.0
"""An owner that restarts or reconnects within this time keeps its id."""
SIMULATED = "-simulated"
_MAX_HEARTBEAT_BYTES = 16 * 1024


class IdTaken(ConnectionLost):
    """Another bridge has the better right to the edge node's id."""


def read_heartbeat(data: bytes) -> tuple[str, float] | None:
    """Give the run and the clock in an NDATA, if it is a bridge's heartbeat."""
    try:
        metrics = decode(data).metrics if len(data) <= _MAX_HEARTBEAT_BYTES else ()
    except PayloadError:
        return None
    values = {metric.alias: metric.raw for metric in metrics}
    run, made = values.get(NodeMetric.RUN), values.get(NodeMetric.CLOCK)
    return (run, made) if isinstance(run, str) and isinstance(made, float) else None


class Identity:
    """The id under which this run publishes, and whether it may."""

    def __init__(self, settings: SparkplugSettings, site_name: str, simulated: bool) -> None:
        self.node = NodeId(settings.group, settings.node or site_name)
        self.run = secrets.token_hex(8) + (SIMULATED if simulated else "")
        self.taken = False
        """Someone else publishes under the id."""
        self._settings = settings
        self._simulated = simulated
        self._is_renamed = False

    @property
    def client_id(self) -> str:
        if self._settings.client_id:
            return self._settings.client_id + (SIMULATED if self._is_renamed else "")
        # A simulated run has an id of its own, so that it never evicts a real one.
        digest = hashlib.sha256(f"{self.node}/{self._simulated}".encode()).hexdigest()
        return f"fieldbridge-{digest[:11]}"  # Every broker must take 23 characters.

    def avoid_real_run(self, evidence: str) -> bool:
        """Take another id, if this run is simulated and has not yet. Returns whether it did."""
        if not self._simulated or self._is_renamed:
            return False
        old, self.node = self.node, self.node._replace(node=self.node.node + SIMULATED)
        self._is_renamed = True
        log.warning("this simulated run is the edge node %s, not %s: %s", self.node, old, evidence)
        return True

    def meet(self, other_run: str) -> None:
        """Take another bridge's heartbeat. Raises `IdTaken` if this one must leave."""
        if _rank(other_run) > _rank(self.run):
            if other_run.endswith(SIMULATED) or not self.avoid_real_run("a real run has that id"):
                self._note_rival()
            raise IdTaken(f"another bridge is the edge node {self.node}")

    async def wait_until_free(self, terms: BrokerTerms) -> BrokerTerms:
        """Return what the broker takes. Raises `ConnectionLost`, perhaps in a group."""
        listener = _Listener(self.run, self._simulated)
        loop = asyncio.get_running_loop()
        opening = temporary_connection(self._settings, terms, listener.receive, self.client_id)
        async with opening as (connection, _):
            connection.subscribe(self.node.topic(MessageType.NDATA))
            await connection.subscribed()
            while await listener.heard.wait(loop.time() + self._silence_needed()):
                if listener.is_real and self.avoid_real_run("a real run has that id"):
                    break
                self._note_rival()
        if self.taken:
            log.warning("the other bridge is gone: taking over %s", self.node)
        self.taken = False
        # A broker that was starting may have seemed to lack MQTT 5, so that gets another try.
        return terms._replace(version=5 if connection.terms.version == 5 else None)

    def _silence_needed(self) -> float:
        if self.taken:
            return TAKE_OVER_S
        # Nobody waits for a simulated run, so it makes surer.
        return 3 * LISTEN_S if self._simulated else LISTEN_S

    def _note_rival(self) -> None:
        if not self.taken:
            log.error(
                "another bridge is the edge node %s on this broker. This one publishes nothing and "
                "takes no command until the other is gone. Give each site its own sparkplug.node",
                self.node,
            )
        self.taken = True


class _Listener:
    """Tells of each heartbeat that shows another owner."""

    def __init__(self, own_run: str, simulated: bool) -> None:
        self.heard = Wakeup()
        self.is_real = False
        self._own_run = own_run
        self._simulated = simulated

    def receive(self, message: Message) -> None:
        heartbeat = read_heartbeat(message.payload)
        if heartbeat is None or message.retained:
            return
        run, _ = heartbeat
        self.is_real = not run.endswith(SIMULATED)
        # A simulated run gives way when it hears the real one.
        if run != self._own_run and (self.is_real or self._simulated):
            self.heard.fire()


def _rank(run: str) -> tuple[bool, str]:
    return not run.endswith(SIMULATED), run

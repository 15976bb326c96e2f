"""The campaign's Mosquitto. The bridge logs in with a certificate, and has access rules."""

from pathlib import Path

from tests.support.certificates import Authority
from tests.support.mqtt import Mosquitto, persistence
from tests.support.waiting import free_port


class Broker(Mosquitto):
    """It keeps what it has acknowledged across a restart, so any loss is the bridge's."""

    def __init__(self, directory: Path, authority: Authority) -> None:
        self.secure_port = free_port()
        self._rules = directory / "mosquitto.acl"
        self._write_rules("")
        own = authority.issue("broker")
        super().__init__(
            directory,
            f"{persistence(directory)}acl_file {self._rules}\n"
            f"listener {self.secure_port} 127.0.0.1\ncafile {authority.cert}\n"
            f"certfile {own.cert}\nkeyfile {own.key}\n"
            "require_certificate true\nuse_identity_as_username true\n",
        )

    def start(self) -> None:
        super().start()
        self.process.wait_for(" running")  # Until then, SIGHUP would end it.

    def forbid(self, topics: str) -> None:
        """Forbid the bridge these topics, and no others."""
        self._write_rules(f"topic deny {topics}\n" if topics else "")
        self.reload()

    def _write_rules(self, denial: str) -> None:
        self._rules.write_text(f"topic readwrite #\nuser bridge\n{denial}topic readwrite #\n")

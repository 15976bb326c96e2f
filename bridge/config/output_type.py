"""What the loader knows of an output: the keys of its block, and how they are checked."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from bridge.config.credentials.files import (
    CredentialError,
    load_authorities,
    load_identity,
    new_context,
)
from bridge.config.parsing.diagnostics import Report, quoted
from bridge.config.parsing.nodes import Mapping, Node, Scalar
from bridge.config.plan import BusPlan
from bridge.config.settings.tls import ClientTls, ServerTls
from bridge.config.settings.types import Listen
from bridge.model import Settings

S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class BlockCheck:
    """Reports mistakes in one output's block. A `key` within it is dotted, as in `tls.listen`."""

    block: str
    buses: tuple[BusPlan, ...]
    """The buses that could be planned."""
    unit_ids: frozenset[int]
    """Those of all devices, even on a bus with a mistake."""
    root: Mapping
    report: Report

    def error(self, key: str, message: str) -> None:
        path = key.split(".")
        self.report.error(self.root.place_of(self.block, *path), f"{path[-1]}: {message}")

    def warn(self, key: str, message: str) -> None:
        path = key.split(".")
        self.report.warn(self.root.place_of(self.block, *path), f"{path[-1]}: {message}")

    def refuse_blank(self, key: str) -> None:
        node = self._find(key)
        if isinstance(node, Scalar) and node.plain and not node.text:
            self.error(key, "give a value, or leave the key out")

    @contextmanager
    def credentials(self, *parents: str) -> Iterator[None]:
        """Report a `CredentialError` at its key, which lies under these parents."""
        try:
            yield
        except CredentialError as error:
            # The value is shown as it is written. By mistake, a variable may hold the secret
            # itself in place of its file's name.
            key = ".".join((*parents, error.key))
            node = self._find(key)
            written = node.text.partition("\n")[0] if isinstance(node, Scalar) else ""
            self.error(key, f"{quoted(written)} {error.fault}")

    def tls_files(self, tls: ServerTls | ClientTls | None) -> None:
        """Report the certificates and keys of the block's `tls` that cannot be used."""
        if tls is None:
            return
        context = new_context(ssl.PROTOCOL_TLS_SERVER)
        with self.credentials("tls"):
            load_identity(context, tls)
        if ca_file := getattr(tls, "ca_file", None):
            with self.credentials("tls"):
                load_authorities(context, ca_file)

    def _find(self, key: str) -> Node | None:
        node: Node | None = self.root
        for part in (self.block, *key.split(".")):
            node = node.items.get(part) if isinstance(node, Mapping) else None
        return node


class OutputType(Generic[S]):
    """The half of an output plug-in that is used while a site loads."""

    settings: type[S]
    """The keys of its block, whose name is that of the entry point."""
    never_blank: ClassVar[tuple[str, ...]] = ()
    """Keys whose default lets more in than a user who leaves them blank means to allow."""

    def validate(self, settings: S, check: BlockCheck) -> None:
        """Report what the types of the keys cannot rule out."""

    def listeners(self, settings: S) -> dict[str, Listen]:
        """The addresses that it opens, by key. No two in a site may be the same."""
        return {}

    def event_limit(self, settings: S) -> int | None:
        """How many events may wait for it. None if it delivers no events."""
        return None

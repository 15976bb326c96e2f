"""Settings that are written as one piece of text. Each has `parse` and a JSON `SCHEMA`."""

import ipaddress
import re
from dataclasses import dataclass
from typing import Any, ClassVar, Self

_TEXT: dict[str, Any] = {"type": "string"}


class Key(str):
    """A name that is safe in topics, labels and file names. Capitals become lower case."""

    PATTERN: ClassVar = "[a-z0-9][a-z0-9_-]{0,63}"
    RULE: ClassVar = "a-z, 0-9, _ and -"
    RESERVED: ClassVar = ("status", "event")
    SCHEMA: ClassVar = _TEXT | {
        "pattern": f"^{PATTERN.replace('a-z', 'A-Za-z')}$",
        "not": {"enum": list(RESERVED)},
    }

    @classmethod
    def parse(cls, text: str) -> str:
        text = text.lower()
        if not re.fullmatch(cls.PATTERN, text):
            raise ValueError(f"expected at most 64 of {cls.RULE}, with a letter or digit first")
        if text in cls.RESERVED:
            raise ValueError("expected a name other than status and event, which are reserved")
        return text


class PointKey(Key):
    PATTERN: ClassVar = "[a-z0-9][a-z0-9_]{0,63}"
    RULE: ClassVar = "a-z, 0-9 and _"
    SCHEMA: ClassVar = Key.SCHEMA | {"pattern": "[A-Za-z0-9]"}
    """A tag such as TT-101 becomes a key before it is parsed, so an editor must allow it."""


@dataclass(frozen=True)
class Secret:
    """Hides itself from `repr` and `str`."""

    SECRET: ClassVar = True
    SCHEMA: ClassVar = _TEXT
    text: str

    @classmethod
    def parse(cls, text: str) -> Self:
        return cls(text)

    def __repr__(self) -> str:
        return "***"


@dataclass(frozen=True)
class Listen:
    SCHEMA: ClassVar = _TEXT | {"pattern": ":"}
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([A-Za-z0-9.-]+)):([0-9]{1,5})", text)
        if not match or not 0 < int(match[3]) < 65536:
            raise ValueError("expected an address and a port, such as 127.0.0.1:5020")
        return cls(match[1] or match[2], int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class HostName(str):
    """A DNS name, in the form that a browser sends: lower-case ASCII, with no dot at the end."""

    SCHEMA: ClassVar = _TEXT

    @classmethod
    def parse(cls, text: str) -> str:
        try:
            name = text.encode("idna").decode().lower().removesuffix(".")
        except UnicodeError:
            name = ""
        if not re.fullmatch(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*", name):
            raise ValueError("expected a name such as bridge.plant.example, with no port or *")
        return name


@dataclass(frozen=True)
class Network:
    SCHEMA: ClassVar = _TEXT
    network: Any  # IPv4Network or IPv6Network: a union that msgspec cannot inspect

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            return cls(ipaddress.ip_network(text))
        except ValueError:
            raise ValueError(
                "expected an address, or a network with no host bits, such as 10.1.2.0/24"
            ) from None

    def __contains__(self, host: str) -> bool:
        address = ipaddress.ip_address(host)
        return (getattr(address, "ipv4_mapped", None) or address) in self.network

    def __str__(self) -> str:
        return str(self.network)

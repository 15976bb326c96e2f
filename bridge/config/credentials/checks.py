"""Whether a site's certificates, keys, passwords and tokens can be used."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager

from bridge.config.credentials.files import (
    CredentialError,
    load_authorities,
    load_identity,
    new_context,
    read_secret,
)
from bridge.config.parsing.diagnostics import Report, quoted
from bridge.config.parsing.nodes import Mapping, Node, Scalar
from bridge.config.settings.site import SiteSettings

_GUARDS = {
    "http": ("token", "token_file", "username", "password", "password_file"),
    "modbus": ("allow_read", "allow_write"),
    "modbus.tls": ("allow_write",),
    "mqtt": ("allow_write",),
}
"""Left blank, these would fall back to a default that lets more in. `token: #x` is blank."""


def check_credentials(root: Mapping, site: SiteSettings, report: Report) -> None:
    for block, keys in _GUARDS.items():
        for key in keys:
            node = _find(root, *block.split("."), key)
            if isinstance(node, Scalar) and node.plain and not node.text:
                report.error(node.place, f"{key}: give a value, or leave the key out")
    for block, output in (("modbus", site.modbus), ("mqtt", site.mqtt), ("http", site.http)):
        if output and output.tls:
            context = new_context(ssl.PROTOCOL_TLS_SERVER)
            with _reported(root, report, block, "tls"):
                load_identity(context, output.tls)
            if ca_file := getattr(output.tls, "ca_file", None):
                with _reported(root, report, block, "tls"):
                    load_authorities(context, ca_file)
    if site.mqtt:
        with _reported(root, report, "mqtt"):
            read_secret("password_file", None, site.mqtt.password_file)
    if http := site.http:
        for key, given, file in (
            ("token", http.token, http.token_file),
            ("password", http.password, http.password_file),
        ):
            with _reported(root, report, "http"):
                read_secret(f"{key}_file", None, file)
            if given and not given.text.strip():
                report.error(root.place_of("http", key), f"{key}: it is empty")


@contextmanager
def _reported(root: Mapping, report: Report, *block: str) -> Iterator[None]:
    try:
        yield
    except CredentialError as error:
        # As it is written: by mistake, a variable may hold the secret instead of its file's name.
        node = _find(root, *block, error.key)
        written = node.text.partition("\n")[0] if isinstance(node, Scalar) else ""
        place = root.place_of(*block, error.key)
        report.error(place, f"{error.key}: {quoted(written)} {error.fault}")


def _find(root: Mapping, *path: str) -> Node | None:
    node: Node | None = root
    for key in path:
        node = node.items.get(key) if isinstance(node, Mapping) else None
    return node

"""The `tls` blocks. All files are PEM."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from bridge.config.settings.types import Secret
from bridge.model import Settings

_CERT = Meta(description="The bridge's certificate, then any intermediate ones.")
_KEY = Meta(description="Its private key. By default, cert_file holds that too.")
_KEY_PASSWORD = Meta(description="If the key is encrypted.")
_Protocol = Annotated[str, Meta(pattern=r"^[!-~]{1,255}$(?<!\n)")]


class ServerTls(Settings, frozen=True, kw_only=True):
    cert_file: Annotated[Path, _CERT]
    key_file: Annotated[Path | None, _KEY] = None
    key_password: Annotated[Secret | None, _KEY_PASSWORD] = None


class ClientTls(Settings, frozen=True, kw_only=True):
    ca_file: Annotated[
        Path | None, Meta(description="The authorities to trust, in place of the system's.")
    ] = None
    cert_file: Annotated[Path | None, _CERT] = None
    key_file: Annotated[Path | None, _KEY] = None
    key_password: Annotated[Secret | None, _KEY_PASSWORD] = None
    alpn: Annotated[
        _Protocol | tuple[_Protocol, ...],
        Meta(description="The protocol name to offer in the handshake, or a list of them."),
    ] = ()

    @property
    def alpn_protocols(self) -> list[str]:
        return [self.alpn] if isinstance(self.alpn, str) else list(self.alpn)

    def __post_init__(self) -> None:
        if (self.key_file or self.key_password) and not self.cert_file:
            raise ValueError("a key needs a cert_file")

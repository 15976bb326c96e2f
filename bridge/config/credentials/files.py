"""Certificates, keys, passwords and tokens, from their files. All of this blocks on the disk."""

import codecs
import ssl
import stat
from pathlib import Path

from bridge.config.settings.tls import ClientTls, ServerTls
from bridge.config.settings.types import Secret
from bridge.model import UserError

MAX_SECRET_BYTES = 16 * 1024
MAX_PEM_BYTES = 4 * 1024 * 1024


class CredentialError(UserError):
    """`fault` says what is wrong with the file that `key` names, and nothing of what it holds."""

    def __init__(self, key: str, path: Path, fault: str) -> None:
        super().__init__(f"{key}: {path} {fault}")
        self.key, self.fault = key, fault


def read_secret(key: str, given: Secret | None, file: Path | None) -> str | None:
    """A password or a token: from the site file, or else from the file that `key` names."""
    if file is None:
        return given.text if given else None
    data = _read(key, file, MAX_SECRET_BYTES)
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell writes
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise CredentialError(key, file, "is not UTF-8") from None
    if not text.strip():
        raise CredentialError(key, file, "is empty")
    if "\n" in text or "\r" in text:
        raise CredentialError(key, file, "has more than one line")
    return text


def client_context(tls: ClientTls) -> ssl.SSLContext:
    """It verifies the server's certificate and host name."""
    context = new_context(ssl.PROTOCOL_TLS_CLIENT)
    if tls.ca_file:
        load_authorities(context, tls.ca_file)
    else:
        context.load_default_certs()
    if tls.alpn:
        context.set_alpn_protocols(tls.alpn_protocols)
    load_identity(context, tls)
    return context


def server_context(tls: ServerTls, ca_file: Path | None = None) -> ssl.SSLContext:
    """With a `ca_file`, each client must show a certificate that it vouches for."""
    context = new_context(ssl.PROTOCOL_TLS_SERVER)
    load_identity(context, tls)
    if ca_file:
        load_authorities(context, ca_file)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def new_context(side: int) -> ssl.SSLContext:
    # Not `create_default_context`: what that accepts changes with the version of Python, and it
    # writes session keys to wherever SSLKEYLOGFILE says.
    context = ssl.SSLContext(side)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.options |= ssl.OP_NO_RENEGOTIATION
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # ca_file need not hold a root
    return context


def load_authorities(context: ssl.SSLContext, file: Path, key: str = "ca_file") -> None:
    if b"CERTIFICATE-----" not in _read(key, file, MAX_PEM_BYTES):
        raise CredentialError(key, file, "holds no certificate in PEM form")
    try:
        context.load_verify_locations(file)
    except OSError:
        raise CredentialError(key, file, "holds no sound certificate") from None


def load_identity(context: ssl.SSLContext, tls: ClientTls | ServerTls) -> None:
    if tls.cert_file is None:
        return
    # OpenSSL has one error for a bad certificate and a bad key, so each is tried alone first.
    load_authorities(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), tls.cert_file, "cert_file")
    key, file = ("key_file", tls.key_file) if tls.key_file else ("cert_file", tls.cert_file)
    pem = _read(key, file, MAX_PEM_BYTES)
    if b"PRIVATE KEY-----" not in pem:
        hint = "" if tls.key_file else ": give key_file"
        raise CredentialError(key, file, f"holds no private key in PEM form{hint}")
    encrypted = b"ENCRYPTED" in pem
    if encrypted and not tls.key_password:
        raise CredentialError(key, file, "is encrypted: give key_password")
    try:
        # Without a password, even an empty one, OpenSSL would ask for it on the terminal.
        context.load_cert_chain(
            tls.cert_file, tls.key_file, tls.key_password.text if tls.key_password else ""
        )
    except (OSError, ValueError) as error:
        reason = (isinstance(error, ssl.SSLError) and error.reason) or ""
        if reason.endswith(("TOO_SMALL", "TOO_WEAK")):
            fault = "is too weak: it needs SHA-256, and an RSA key of 2048 bits or an EC key"
            raise CredentialError("cert_file", tls.cert_file, fault) from None
        if reason.endswith("MISMATCH") or reason == "NO_CERTIFICATE_ASSIGNED":
            fault = "does not hold the key of the first certificate in cert_file"
        else:
            fault = "cannot be opened with key_password" if encrypted else "holds no sound key"
        raise CredentialError(key, file, fault) from None


def _read(key: str, file: Path, limit: int) -> bytes:
    try:
        if not stat.S_ISREG(file.stat().st_mode):  # opening a pipe would wait for ever
            raise CredentialError(key, file, "is not a file")
        with file.open("rb") as opened:
            data = opened.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise CredentialError(key, file, f"cannot be read: {reason}") from None
    if len(data) > limit:
        raise CredentialError(key, file, f"is larger than {limit // 1024:,} KiB")
    return data

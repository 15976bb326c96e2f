"""Why TLS failed, in words that say which side to fix."""

import ssl

_NO_TLS = "{peer} does not speak TLS"
_OLD = "{peer} and the bridge share no version of TLS; the bridge needs 1.2 or later"
_DISTRUSTED = "{peer} does not accept the bridge's certificate"
_BY_REASON = {
    "WRONG_VERSION_NUMBER": _NO_TLS,
    "HTTP_REQUEST": _NO_TLS,
    "UNKNOWN_PROTOCOL": _NO_TLS,
    "RECORD_LAYER_FAILURE": _NO_TLS,
    "UNSUPPORTED_PROTOCOL": _OLD,
    "VERSION_TOO_LOW": _OLD,
    "NO_SHARED_CIPHER": "{peer} and the bridge share no cipher",
    "PEER_DID_NOT_RETURN_A_CERTIFICATE": "{peer} sent no certificate",
    "UNEXPECTED_EOF_WHILE_READING": "{peer} hung up during the handshake",
}
_BY_ALERT = {
    "PROTOCOL_VERSION": _OLD,
    "CERTIFICATE_REQUIRED": "{peer} wants a client certificate: give tls.cert_file",
    "HANDSHAKE_FAILURE": "{peer} wants a client certificate, or shares no cipher with the bridge",
    "UNKNOWN_CA": _DISTRUSTED + ": it does not know the CA",
    "CERTIFICATE_EXPIRED": _DISTRUSTED + ": it has expired",
    "CERTIFICATE_REVOKED": _DISTRUSTED + ": it is revoked",
    "BAD_CERTIFICATE": _DISTRUSTED + ": is it for another host name?",
    "UNSUPPORTED_CERTIFICATE": _DISTRUSTED + ": is it for another purpose?",
    "CERTIFICATE_UNKNOWN": _DISTRUSTED,
    "DECRYPT_ERROR": _DISTRUSTED + ": is it from another CA of the same name?",
}
# OpenSSL's X509_V_ERR_ numbers.
_UNKNOWN_CA = (2, 7, 18, 19, 20, 21)
_WRONG_HOST = (62, 64)
_NOT_YET_VALID, _EXPIRED = 9, 10


def explain(error: ssl.SSLError, peer: str) -> str:
    """Describe the error. `peer` is "the client" or "the broker"."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"{peer}'s certificate {_flaw(error)} ({error.verify_message.rstrip('.')})"
    reason = getattr(error, "reason", None) or ""
    if isinstance(error, ssl.SSLEOFError | ssl.SSLZeroReturnError):
        reason = "UNEXPECTED_EOF_WHILE_READING"
    text = _BY_REASON.get(reason) or _BY_ALERT.get(reason.partition("_ALERT_")[2])
    if text:
        return text.format(peer=peer)
    return reason.lower().replace("_", " ") or str(error)


def _flaw(error: ssl.SSLCertVerificationError) -> str:
    if error.verify_code in _UNKNOWN_CA:
        return "is from a CA that is not trusted: see tls.ca_file"
    if error.verify_code in _WRONG_HOST:
        return "is for another host name"
    if error.verify_code in (_NOT_YET_VALID, _EXPIRED):
        return "is not valid at the time that this machine's clock shows"
    return "is not accepted"

"""Why a connection has ended or never began, in words that name the setting to look at."""

from bridge.outputs.common.broker.settings import BrokerSettings

WRONG_VERSION = "unsupported protocol version"


class ConnectionLost(Exception):
    """The connection has ended, or never began. The text says why."""


class Refused(ConnectionLost):
    """The broker has answered the CONNECT packet with a refusal."""


class NotUnderstood(ConnectionLost):
    """The broker took the CONNECT packet as a broker does that lacks its version of MQTT."""


class NoAnswer(NotUnderstood):
    """The broker has left the CONNECT packet unanswered."""


def refusal(settings: BrokerSettings, will_topic: str | None, reason: str | None) -> ConnectionLost:
    """The error for a refused CONNECT. `reason` is paho's name for the code, if one was sent."""
    if reason is None:
        return _hang_up_before_answer(settings, will_topic)
    key = settings.KEY_PREFIX
    text = f"the broker refused the connection: {reason}"
    if reason == WRONG_VERSION:
        return NotUnderstood(f"{text}: check {key}version, or leave it out")
    if hint := _hint(reason, settings, will_topic):
        text += f": {hint}"
    return Refused(text)


def _hang_up_before_answer(settings: BrokerSettings, will_topic: str | None) -> ConnectionLost:
    """A bridge connects without a will first, so a failure with one points to the will."""
    key = settings.KEY_PREFIX
    text = "the broker closed the connection without an answer"
    if will_topic:
        return NotUnderstood(
            f"{text}: if it keeps no retained messages, set {key}retain to false; otherwise "
            f"check {key}client_id, and that its access rules let the bridge write {will_topic}"
        )
    return NotUnderstood(
        f"{text}: check the {settings.URL_KEY}'s scheme, {key}version, {key}client_id, "
        "and the broker's limit on connections"
    )


def _hint(reason: str, settings: BrokerSettings, will_topic: str | None) -> str | None:
    key = settings.KEY_PREFIX
    prescribed_id = f"{key}client_id, if the broker prescribes one"
    match reason:
        case "not authorized" if will_topic:
            return f"check {key}client_id, and that its access rules allow writing {will_topic}"
        case "not authorized" | "bad user name or password" if settings.username:
            return f"check username and password, and {prescribed_id}"
        case "not authorized" | "bad user name or password":
            if settings.tls and settings.tls.cert_file:
                return f"check the name in the certificate, and {prescribed_id}"
            return f"the site gives no username and password. Add them, or {prescribed_id}"
        case "client identifier not valid":
            # MQTT 3.1.1 has no code for a keep-alive that is too long, so Mosquitto uses this one.
            return f"set {key}client_id to one that it takes, or {key}keepalive within its limit"
        case "retain not supported":
            return f"set {key}retain to false"
        case "server unavailable" | "server busy" | "quota exceeded" | "connection rate exceeded":
            return "the cause is in the broker, so see its log and its limits"
        case "use another server" | "server moved":
            return f"check {key}{settings.URL_KEY}"
    return None

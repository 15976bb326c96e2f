"""The message that a broker publishes when a connection breaks."""


class Will:
    """It goes out at QoS 1 and is retained, as far as the connection's terms allow."""

    def __init__(self, topic: str, payload: bytes) -> None:
        self.topic = topic
        self.payload = payload

    def sent(self) -> None:
        """Called when a CONNECT packet has taken it. A subclass may then change the payload."""

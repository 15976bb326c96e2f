"""Which requests fetch the mapped measurement words."""

from collections.abc import Sequence

from adapters.pqm.protocol import codec
from adapters.pqm.protocol.codec import Reply, Request, Status
from adapters.pqm.settings import PqmSettings
from adapters.pqm.sources import ResultField


class ReadPlanner:
    """Asks for as much at once as the meter allows, and learns that from its refusals."""

    def __init__(self, settings: PqmSettings, slots: Sequence[ResultField]) -> None:
        self._slots = slots
        self.with_count = settings.measurement_request == "start_count"
        self._learns = settings.measurement_request == "auto"
        self._was_too_short = False
        self._longest: dict[int, int] = {}

    def request(self, start: int) -> Request:
        """The request for the values from word `start` on."""
        if not self.with_count:
            return codec.measurements(start)
        limit = start + self._longest.get(start, codec.MAX_WORDS)
        ends = [each.end for each in self._slots if each.word >= start]
        end = max((each for each in ends if each <= limit), default=ends[0])
        return codec.measurements(start, end - start)

    def learn(self, request: Request, reply: Reply | None) -> None:
        start, *count = codec.words(request.body)
        too_short = reply is not None and reply.status is Status.TOO_SHORT
        # The longer form is never tried first: a meter could take its spare word for a command.
        # One flipped bit makes a request too short, so it takes two refusals, and is given up
        # whenever it fails.
        if self._learns and reply is None:
            self.with_count = False
        elif self._learns and too_short and self._was_too_short:
            self.with_count = True
        elif reply and reply.status is Status.BAD_ADDRESS and count:
            self._longest[start] = count[0] - 1
        self._was_too_short = too_short


def spans(slots: Sequence[ResultField]) -> list[int]:
    """How many words each request fetches, if the meter refuses none."""
    found: list[int] = []
    start = -codec.MAX_WORDS
    for each in slots:
        if each.end > start + codec.MAX_WORDS:
            start = each.word
            found.append(0)
        found[-1] = max(found[-1], each.end - start)
    return found

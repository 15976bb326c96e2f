"""Says why a station does not answer, in the terms of a radio channel and a dialect.

The weightiest sign that was noted during an unanswered request is that request's cause. The text
changes only when two requests in a row agree, so that one burst of noise does not change it.
"""

from enum import IntEnum, auto

from adapters.kit import port_latency
from adapters.spiral.settings import SpiralSettings
from bridge.model import Host


class RadioSymptom(IntEnum):
    """What was heard in place of a reply. Of several, the one listed last names the cause."""

    NOTHING = auto()
    OWN_ECHO = auto()
    DAMAGED = auto()
    UNKNOWN_MESSAGE = auto()
    OTHER_CENTRAL = auto()
    WRONG_SIZE = auto()
    NOT_SENT = auto()


_CAUSES = {
    RadioSymptom.NOTHING: (
        "it does not answer: nothing is heard from it. Check its power and radio, the wiring, its "
        "address and the dialect. If it is slow, raise timeout or latency (now {latency})"
    ),
    RadioSymptom.OWN_ECHO: (
        "it does not answer, and the port hears only its own echo: set echo: true"
    ),
    RadioSymptom.DAMAGED: (
        "only damaged frames or stray bytes are heard. Check baud (now {baud}), the dialect's "
        "parity and checksum, and the radio's squelch. fieldbridge trace shows what fits"
    ),
    RadioSymptom.UNKNOWN_MESSAGE: (
        "frames are heard that are no message of this dialect, or come from no station in the "
        "site file. Compare fieldbridge trace with the dialect and with address"
    ),
    RadioSymptom.OTHER_CENTRAL: (
        "the requests of another master are heard. Stop that central station, or set mode: listen"
    ),
    RadioSymptom.WRONG_SIZE: "{detail}, so it is dropped",
    RadioSymptom.NOT_SENT: "it cannot be asked: {detail}",
}
_NOT_OVERHEARD = (
    "nothing is heard from it. Check that the central station polls it as often as poll says, "
    "its address and the wiring"
)


class StationDiagnosis:
    """Gives the host a cause for each station that keeps failing."""

    def __init__(self, settings: SpiralSettings, host: Host) -> None:
        self._settings = settings
        self._host = host
        self._noted_at: dict[tuple[RadioSymptom, str | None], float] = {}
        self._details: dict[tuple[RadioSymptom, str | None], str] = {}
        self._last_cause: dict[str, str] = {}

    def note(self, symptom: RadioSymptom, key: str | None = None, detail: str = "") -> None:
        """Note a symptom that concerns one station, or with no key the whole channel."""
        self._noted_at[symptom, key] = self._host.now()
        self._details[symptom, key] = detail

    def answered(self, key: str) -> None:
        self._last_cause.pop(key, None)

    def failed(self, key: str, since: float) -> None:
        """The station should have been heard since this time, and was not."""
        cause = self._cause(key, since)
        if self._last_cause.get(key, cause) == cause:
            self._host.explain(key, cause)
        self._last_cause[key] = cause

    def _cause(self, key: str, since: float) -> str:
        settings = self._settings
        symptoms = [
            (symptom, self._details[symptom, about])
            for (symptom, about), noted_at in self._noted_at.items()
            if about in (key, None) and noted_at >= since
        ]
        if not symptoms and settings.mode == "listen":
            return _NOT_OVERHEARD
        symptom, detail = max(symptoms, default=(RadioSymptom.NOTHING, ""))
        latency = f"{port_latency(settings) * 1000:g}ms"
        return _CAUSES[symptom].format(detail=detail, baud=settings.baud, latency=latency)

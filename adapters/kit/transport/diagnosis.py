"""Says why a device is offline: what was heard in place of an answer, and what would help."""

import asyncio
import logging
import math
from collections import deque

from adapters.kit.transport.symptoms import Symptom, SymptomLog
from bridge.model import Host, messages

log = logging.getLogger(__name__)

_LATE_BEFORE_WARNING = 3
_WARNING_INTERVAL_S = 600.0

_ADVICE = {
    Symptom.NO_ECHO: (
        "no echo of what was sent came back. If the adapter does not hear itself, set "
        "echo: false; if its echo is slow, raise latency (now {latency})"
    ),
    Symptom.OWN_ECHO: "it does not answer, and the port hears its own echo: set echo: true",
    Symptom.LONG_GAPS: (
        "it does not answer, and the port leaves longer gaps inside a request than the devices "
        "allow. Set port to a built-in UART"
    ),
    Symptom.OTHER_MASTER: (
        "traffic that the bridge did not ask for is heard, so another master seems to be on the "
        "line. Stop it, or let the bridge only listen"
    ),
    Symptom.LATE: "its replies come too late: raise latency (now {latency}) or timeout",
    Symptom.DAMAGED: (
        "only damaged or stray bytes are heard. Check baud (now {baud}), the wiring, termination "
        "and bias, and that no two devices share an address"
    ),
    Symptom.NOTHING: (
        "it does not answer: nothing is heard from it. Check its power, the wiring, its address "
        "and baud (now {baud})"
    ),
}


class Diagnosis:
    """Reads a driver's reports on their way to the core, and adds a cause to each `Offline`.

    A cause that the driver has given with `Host.explain` stands until the device answers.
    """

    def __init__(self, host: Host) -> None:
        self._now = asyncio.get_running_loop().time
        self._symptoms: SymptomLog | None = None
        self._reported: dict[str, Symptom] = {}
        """The offline devices whose cause is the kit's, and what the core was last told."""
        self._late: dict[str, deque[float]] = {}
        self._warned: dict[str, float] = {}
        self._send = host.intercept(self._take)

    def follow(self, symptoms: SymptomLog) -> None:
        """Begin again, on a port that has just been opened."""
        self._symptoms = symptoms
        self._reported.clear()
        symptoms.on_sign = self._update_causes

    def _take(self, message: messages.FromAdapter) -> None:
        if self._symptoms is None:
            pass
        elif isinstance(message, messages.Answered):
            self._reported.pop(message.device, None)
            self._symptoms.answered(message.device)
        elif isinstance(message, messages.LinkFault):
            self._symptoms.failed(message.device, message.kind)
        elif isinstance(message, messages.Offline):
            self._reported.pop(message.device, None)
            if message.cause is None:
                self._report(message.device, self._symptoms.verdict(message.device))
                return
        self._send(message)

    def _update_causes(self, symptom: Symptom, device: str | None) -> None:
        assert self._symptoms
        for key, told in list(self._reported.items()):
            verdict = self._symptoms.verdict(key)
            if verdict is not told:
                self._report(key, verdict)
        if symptom is Symptom.LATE and device and device not in self._reported:
            self._warn_of_lateness(device)

    def _report(self, device: str, symptom: Symptom) -> None:
        self._reported[device] = symptom
        self._send(messages.Offline(device, self._advice(symptom)))

    def _warn_of_lateness(self, device: str) -> None:
        """A device that is slow over some requests only stays online, and loses those values."""
        now = self._now()
        times = self._late.setdefault(device, deque(maxlen=_LATE_BEFORE_WARNING))
        times.append(now)
        often = len(times) == _LATE_BEFORE_WARNING and now - times[0] < _WARNING_INTERVAL_S
        if often and now - self._warned.get(device, -math.inf) >= _WARNING_INTERVAL_S:
            self._warned[device] = now
            log.warning("%s: some of %s", device, self._advice(Symptom.LATE))

    def _advice(self, symptom: Symptom) -> str:
        assert self._symptoms
        latency = f"{self._symptoms.latency * 1000:g}ms"
        return _ADVICE[symptom].format(latency=latency, baud=self._symptoms.settings.baud)

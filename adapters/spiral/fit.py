"""Which parity, code width and checksum fit the frames on the air."""

import itertools
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from adapters.spiral import codec

_SHORTEST_FRAME = len("@10A00\r")
_FRAMES_KEPT = 64


class _Evidence(NamedTuple):
    parities: frozenset[str]
    bodies: dict[int, str]
    """By the number of checksum digits that fits."""


class _Star(NamedTuple):
    width: int
    hubs: set[int]
    """The codes that are at one end of every frame."""
    answers: int
    """How many frames go back the way that the one before them came."""


class Fitter:
    """Narrows the choice with each frame. A frame that nothing fits is taken to be damaged."""

    def __init__(self) -> None:
        self._evidence: deque[_Evidence] = deque(maxlen=_FRAMES_KEPT)

    def take(self, raw: bytes) -> str | None:
        """Learn from a whole piece. If it is of no use, say why."""
        if len(raw) < _SHORTEST_FRAME:
            return "too short for a frame"
        parities = frozenset(each for each in codec.PARITIES if codec.has_parity(raw, each))
        if not parities:
            return "no parity fits"
        bodies = {n: body for n in codec.CHECKSUM_DIGITS if (body := codec.checked_body(raw, n))}
        if not bodies:
            return f"parity {_either(parities)} fits, but no checksum does"
        self._evidence.append(_Evidence(parities, bodies))
        return None

    def verdict(self) -> str:
        """What fits all of the latest good frames, in the dialect's own keys."""
        parities = set[str](codec.PARITIES).intersection(*(e.parities for e in self._evidence))
        checksums = set(codec.CHECKSUM_DIGITS).intersection(*(e.bodies for e in self._evidence))
        stars = [
            star
            for digits in checksums
            for width in codec.ADDRESS_DIGITS
            if (star := _star([each.bodies[digits] for each in self._evidence], width))
        ]
        most = max((star.answers for star in stars), default=0)
        best = [star for star in stars if star.answers == most]
        text = (
            f"parity: {_either(parities)}, checksum_digits: {_either(checksums)}, "
            f"address_digits: {_either({star.width for star in best})}"
        )
        if len(best) == 1:
            text += f", central: {_either(f'0x{code:0{best[0].width}X}' for code in best[0].hubs)}"
        return text


def _star(bodies: list[str], width: int) -> _Star | None:
    """The frames as a star network with codes of this width, if they can be one."""
    ends = []
    for body in bodies:
        frame = codec.split_body(body, width)
        if frame is None or frame.source == frame.destination:
            return None
        ends.append((frame.source, frame.destination))
    hubs = set.intersection(*map(set, ends)) if ends else set()
    answers = sum(first == second[::-1] for first, second in itertools.pairwise(ends))
    return _Star(width, hubs, answers) if hubs else None


def _either(choices: Iterable[object]) -> str:
    return " or ".join(sorted(map(str, choices))) or "(nothing fits)"

"""Which parity, code width and checksum fit the frames on the air."""

import itertools
from collections import Counter, deque
from collections.abc import Iterable
from typing import NamedTuple

from adapters.spiral.protocol import codec
from adapters.spiral.protocol.characters import PARITIES, has_parity
from adapters.spiral.protocol.codec import Spelling

_SHORTEST_FRAME = len("@10A0\r")
_FRAMES_KEPT = 64


class _StarNetwork(NamedTuple):
    """One reading of the frames as traffic between a central and its stations."""

    width: int
    hubs: frozenset[int]
    """The codes that are at one end of every frame."""
    answers: int
    """How many frames go back the way that the one before them came."""


class DialectDetector:
    """Works out the dialect from frames. A frame that nothing fits is taken to be damaged."""

    def __init__(self) -> None:
        self._frames: deque[dict[Spelling, str]] = deque(maxlen=_FRAMES_KEPT)
        """For each recent frame, its body in every spelling that fits it."""

    def take(self, raw: bytes) -> str | None:
        """Learn from a whole piece. If it is of no use, say why."""
        if len(raw) < _SHORTEST_FRAME:
            return "too short for a frame"
        bodies = {each: body for each in codec.SPELLINGS if (body := each.checked_body(raw))}
        if bodies:
            self._frames.append(bodies)
            return None
        if parities := [each for each in PARITIES if has_parity(raw, each)]:
            return f"parity {_either(parities)} fits, but no checksum does"
        return "no parity fits"

    def all_agree(self) -> bool:
        return any(all(each in frame for frame in self._frames) for each in codec.SPELLINGS)

    def verdict(self) -> str:
        """What fits the most of the latest good frames, in the dialect's own keys."""
        # One damaged frame in 128 fits a one-byte checksum by chance, so the majority decides.
        votes = Counter(spelling for frame in self._frames for spelling in frame)
        most_votes = max(votes.values(), default=0)
        spellings = [spelling for spelling, count in votes.items() if count == most_votes]
        stars = [
            star
            for spelling in spellings
            for width in codec.ADDRESS_DIGITS
            if (star := _star(self._bodies(spelling), width))
        ]
        most_answers = max((star.answers for star in stars), default=0)
        best = {star for star in stars if star.answers == most_answers}
        text = (
            f"parity: {_either({each.parity for each in spellings})}, "
            f"{_either({each.checksum for each in spellings})}, "
            f"address_digits: {_either({star.width for star in best})}"
        )
        if len(best) == 1:
            (star,) = best
            text += f", central: {_either(f'0x{code:0{star.width}X}' for code in star.hubs)}"
        return text

    def _bodies(self, spelling: Spelling) -> list[str]:
        return [frame[spelling] for frame in self._frames if spelling in frame]


def _star(bodies: list[str], width: int) -> _StarNetwork | None:
    """The frames as a star network with codes of this width, if they can be one."""
    ends = []
    for body in bodies:
        frame = codec.split_body(body, width)
        if frame is None or frame.source == frame.destination:
            return None
        ends.append((frame.source, frame.destination))
    hubs = set.intersection(*map(set, ends)) if ends else set()
    answers = sum(first == second[::-1] for first, second in itertools.pairwise(ends))
    return _StarNetwork(width, frozenset(hubs), answers) if hubs else None


def _either(choices: Iterable[object]) -> str:
    return " or ".join(sorted(map(str, choices))) or "(nothing fits)"

"""The sources of a meter, and the values that each reply gives them."""

import math
import re
from dataclasses import dataclass
from typing import get_args

from adapters.kit import FIELDS, Field
from adapters.pqm.protocol import codec
from adapters.pqm.protocol.codec import MeterCommand, Reply, Request, Status
from adapters.pqm.settings import WordType
from bridge.model import Kind, Source, UnknownSource, Value

Values = dict[str, Value | None]

VERSION = "version"
CLOCK_DRIFT = "clock_drift"
WORD_TYPES: tuple[str, ...] = get_args(WordType)
ADDRESSES = 1 << 16
SELF_TESTS = (
    *(f"raw {what} {phase}" for what in ("voltage", "current") for phase in "ABCN"),
    "supply voltage",
    "board temperature",
    "external memory",
    "interrupt rate",
)
"""By number. The test after these resets the meter, so it is no source."""

RATE_TEST = 11
_TEST_UNITS = {8: "mV", 9: "°C", RATE_TEST: "Hz"}
_TESTS = {f"selftest.{n}{tail}": n for n in range(len(SELF_TESTS)) for tail in ("", ".text")}
# Digits that end a name, as in ADC0, are no number.
_NUMBER = re.compile(
    r"(?<![\w.])[-+]?(?:0[xX][0-9a-fA-F]{1,8}|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
)


@dataclass(frozen=True, slots=True)
class ResultField:
    """`result.<word>.<type>`: a value among the measurement results."""

    name: str
    word: int
    field: Field

    @property
    def end(self) -> int:
        return self.word + self.field.size // 2


def result_field(name: str) -> ResultField:
    match = re.fullmatch(r"result\.(0|[1-9][0-9]{0,4})\.(\w+)", name)
    if not match:
        raise UnknownSource(
            "the meter has result.<word>.<type>, selftest.0 to selftest.11, the same with .text, "
            f"{VERSION} and {CLOCK_DRIFT}"
        )
    if match[2] not in WORD_TYPES:
        raise UnknownSource(f"the types are {', '.join(WORD_TYPES)}")
    found = ResultField(name, int(match[1]), FIELDS[match[2]])
    if found.end > ADDRESSES:
        raise UnknownSource(f"it ends past word {ADDRESSES - 1}")
    return found


def describe(name: str) -> Source:
    if name == CLOCK_DRIFT:
        return Source(unit="s")
    if name == VERSION or (name in _TESTS and name.endswith(".text")):
        return Source(kind=Kind.TEXT)
    if name in _TESTS:
        return Source(unit=_TEST_UNITS.get(_TESTS[name]))
    if name.removesuffix(".text") == f"selftest.{codec.RESET_TEST}":
        raise UnknownSource("that self-test resets the meter, so it is never polled")
    result_field(name)
    return Source()


def first_number(test: int, text: str) -> float | None:
    text = re.sub(r"\\x[0-9a-f]{2}", " ", text)  # what `Reply.text` has escaped
    if test == RATE_TEST:  # the document writes this one as 320 000
        text = re.sub(r"(?<=\d)[ ,](?=\d{3}(?!\d))", "", text)
    if not (match := _NUMBER.search(text)):
        return None
    number = float(int(match[0], 16)) if "x" in match[0].lower() else float(match[0])
    return number if math.isfinite(number) else None


class Sources:
    """The sources in use. The driver and the decoder both get their values here."""

    def __init__(self, names: tuple[str, ...], *, learns_request: bool) -> None:
        self.names = names
        found = (result_field(name) for name in names if name.startswith("result."))
        self.slots = sorted(found, key=lambda each: (each.word, each.end))
        self.tests = sorted({_TESTS[name] for name in names if name in _TESTS})
        self._learns_request = learns_request

    def values(self, request: Request, reply: Reply) -> Values:
        arguments = codec.words(request.body[:4])
        values: Values = {}
        match request.command, arguments:
            case MeterCommand.MEASUREMENTS, [start]:
                if not (self._learns_request and reply.status is Status.TOO_SHORT):
                    return self._results(start, None, reply)
            case MeterCommand.MEASUREMENTS, [start, count]:
                return self._results(start, count, reply)
            case MeterCommand.VERSION, _:
                values = {VERSION: reply.text}
            case MeterCommand.SELF_TEST, [test]:
                values = {
                    f"selftest.{test}": first_number(test, reply.text),
                    f"selftest.{test}.text": reply.text if reply.ok else None,
                }
        return {name: value for name, value in values.items() if name in self.names}

    def _results(self, start: int, count: int | None, reply: Reply) -> Values:
        later = [each for each in self.slots if each.word >= start]
        if reply.ok:
            end = start + len(reply.body) // 2
            # A value is never pieced together from two replies: its halves could differ in age.
            return {
                each.name: each.field.read(reply.body, 2 * (each.word - start))
                for each in later
                if each.end <= end or each.word == start
            }
        if reply.status is Status.BAD_ADDRESS and count and later and later[0].end < start + count:
            return {}  # a shorter request may still succeed
        return dict.fromkeys(each.name for each in later)

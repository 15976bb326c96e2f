"""The constants of a PICAXE BASIC program: its `SYMBOL name = value` lines."""

import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from adapters.kit import as_text, read_file
from bridge.model import UserError

MAX_FILE_BYTES = 1 << 20
MAX_DEPTH = 50
"""Of symbols that are defined by other symbols."""
MAX_WORD = 0xFFFF

# A word processor turns the apostrophe that begins a comment into a curly one.
_PIECE = re.compile(r"""("[^"]*")|(['\u2018\u2019;]|\brem\b)|(:)|\w+|.""", re.IGNORECASE)
_DEFINITION = re.compile(r"symbol\s+(\w+)\s*=(.*)|#define\s+(\w+)\s(.*)", re.IGNORECASE)
_TOKEN = re.compile(r'"[^"]*"|[$%]?\w+|\S')
_NUMBERS = (
    (r"([0-9]{1,20})", 10),
    (r"(?:\$|0x)([0-9a-f]{1,20})", 16),
    (r"(?:%|0b)([01]{1,32})", 2),
)
_OPERATORS: dict[str, Callable[[int, int], int]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.floordiv,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
}


class SymbolError(UserError):
    """A program's symbols cannot be read. The message says where and why."""


@dataclass(frozen=True, slots=True)
class Definition:
    """One definition of a symbol, with the file and line in which it stands."""

    name: str
    text: str
    place: str

    def error(self, message: str) -> SymbolError:
        return SymbolError(f"{self.place}: {self.name[:80]} {message}")


def read_program(path: Path) -> "Program":
    return Program(read_file(path, MAX_FILE_BYTES), str(path))


class Program:
    """The symbols of a PICAXE BASIC program.

    Only the symbols that are asked for are worked out: most name pins and variables.
    """

    def __init__(self, data: bytes, file: str) -> None:
        self.definitions: dict[str, list[Definition]] = {}
        """By name in lower case. `#ifdef` is not followed, so a name can have several."""
        self._values: dict[str, int] = {}
        for line, statement in _statements(as_text(data)):
            if match := _DEFINITION.fullmatch(statement):
                name, text = (match[1], match[2]) if match[1] else (match[3], match[4])
                definition = Definition(name, text.strip(), f"{file}:{line}")
                self.definitions.setdefault(name.lower(), []).append(definition)

    def value(self, name: str, within: tuple[str, ...] = ()) -> int:
        if name not in self._values:
            first, *others = self.definitions[name]
            if name in within:
                raise first.error("is defined by itself")
            if len(within) >= MAX_DEPTH:
                raise first.error(f"lies more than {MAX_DEPTH} symbols deep")
            value = self._evaluate(first, (*within, name))
            for other in others:
                if (rival := self._evaluate(other, (*within, name))) != value:
                    raise other.error(f"is {rival} here, but {value} at {first.place}")
            self._values[name] = value
        return self._values[name]

    def _evaluate(self, definition: Definition, within: tuple[str, ...]) -> int:
        tokens = _TOKEN.findall(definition.text)
        signs = tokens[1::2]
        if len(tokens) % 2 == 0 or any(sign not in _OPERATORS for sign in signs):
            raise definition.error(
                f"is {definition.text[:80]!r}: expected numbers or symbols, "
                f"joined by {' '.join(_OPERATORS)}"
            )
        value, *operands = (self._operand(token, definition, within) for token in tokens[::2])
        # PICAXE BASIC has no precedence: it works from left to right.
        for sign, operand in zip(signs, operands, strict=True):
            if sign == "/" and not operand:
                raise definition.error("divides by zero")
            value = _OPERATORS[sign](value, operand)
            if not 0 <= value <= MAX_WORD:
                raise definition.error(f"leaves the range 0 to {MAX_WORD}")
        return value

    def _operand(self, token: str, definition: Definition, within: tuple[str, ...]) -> int:
        for form, base in _NUMBERS:
            if match := re.fullmatch(form, token.lower()):
                return int(match[1], base)
        if re.fullmatch(r'"[ -~]"', token):
            return ord(token[1])
        if token.lower() not in self.definitions:
            raise definition.error(f"needs {token[:80]!r}, which is no constant of this file")
        return self.value(token.lower(), within)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Without comments, each with the number of its line."""
    text = re.sub("[\ufeff\u200b\x1a\0]", "", text)
    in_block_comment = False
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        if block := re.match(r"\s*#\s*(end\s*)?rem\b", line, re.IGNORECASE):
            in_block_comment = not block[1]
        elif not in_block_comment:
            statement: list[str] = []
            for piece in _PIECE.finditer(line):
                if piece[2]:
                    break
                if piece[3]:
                    yield number, "".join(statement).strip()
                    statement = []
                else:
                    statement.append(piece[0])
            yield number, "".join(statement).strip()

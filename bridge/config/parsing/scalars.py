"""What one piece of text means: variables, YAML 1.2's numbers and booleans, and expected types."""

import math
import os
import re
from typing import Any

import msgspec.inspect as types

_VARIABLE = re.compile(r"\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}", re.ASCII)
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}|0x[0-9a-fA-F]{1,30}|0o[0-7]{1,30}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_BOOLEANS = {
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}


def substitute(text: str) -> str:
    """Replace `${NAME}` and `${NAME:-default}`; `$${` is a literal `${`. Raises `ValueError`."""

    def value(match: re.Match[str]) -> str:
        name, default = match.groups()
        if name is None:
            return "${"
        found = os.environ.get(name)
        if not found and default is not None:
            return str(default)
        if found is None:
            raise ValueError(f"the environment variable {name} is not set")
        return found

    return _VARIABLE.sub(value, text)


def resolve(text: str) -> bool | int | float | str:
    """Return the boolean or the number that YAML 1.2 sees in this text, or else the text."""
    if text in _BOOLEANS:
        return _BOOLEANS[text]
    if _INTEGER.fullmatch(text):
        if text.startswith(("0x", "0o")):
            return int(text, 0)
        return int(text, 10)
    if _FLOAT.fullmatch(text) and math.isfinite(float(text)):
        return float(text)
    return text


def expectation(annotation: Any) -> str:
    """Describe a type in a user's words, such as "a whole number from 1 to 15"."""
    return _describe(types.type_info(annotation))


def _describe(info: types.Type) -> str:
    match info:
        case types.Metadata():
            return _describe(info.type)
        case types.UnionType():
            real = (each for each in info.types if not isinstance(each, types.NoneType))
            return ", or ".join(map(_describe, real))
        case types.BoolType():
            return "true or false"
        case types.IntType() | types.FloatType():
            noun = "a whole number" if isinstance(info, types.IntType) else "a number"
            if info.ge is not None and info.le is not None:
                return f"{noun} from {info.ge:,} to {info.le:,}"
            bounds = (("at least", info.ge), ("above", info.gt), ("at most", info.le))
            return noun + "".join(f", {word} {at}" for word, at in bounds if at is not None)
        case types.LiteralType():
            return "one of " + ", ".join(map(str, info.values))
        case types.EnumType():
            return "one of " + ", ".join(str(member.value) for member in info.cls)
        case types.StrType() if info.pattern:
            return f"text that matches {info.pattern}"
        case types.StrType() if info.max_length:
            return f"text of at most {info.max_length} characters"
    return "text"

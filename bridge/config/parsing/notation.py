"""The words that plants, PLCs and spreadsheets use for what a site file calls something else.

Point lists and YAML files share all of this, so that what one may say, the other may say too.
"""

import re
import unicodedata
from collections.abc import Iterable

# A spreadsheet saves TRUE and FALSE in its own language.
_YES = ("true", "yes", "y", "x", "1", "on", "wahr", "vrai", "verdadero", "vero", "waar", "ja")
_NO = ("false", "no", "n", "0", "off", "falsch", "faux", "falso", "onwaar", "nein")
BOOLEANS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)

_WRITABLE = ("rw", "wr", "w", "wo", "write", "readwrite", "writeonly")
_READ_ONLY = ("r", "ro", "read", "readonly")
_ACCESS = dict.fromkeys(_WRITABLE, True) | dict.fromkeys(_READ_ONLY, False)

BIT_TYPES = ("bool", "boolean", "bit")
# The sizes are those of IEC 61131-3. A type of less than 16 bits takes a whole register.
_NAMES_OF_TYPE = {
    "float32": ("real", "float", "single", "real32", "f32"),
    "float64": ("lreal", "double", "real64", "f64"),
    "int16": ("int", "short", "sint", "sint16", "int8", "s16", "i16"),
    "uint16": ("uint", "word", "ushort", "usint", "byte", "uint8", "u16", *BIT_TYPES),
    "int32": ("dint", "sint32", "s32", "i32"),
    "uint32": ("udint", "dword", "u32"),
    "int64": ("lint", "s64", "i64"),
    "uint64": ("ulint", "lword", "qword", "u64"),
    "bcd16": ("bcd",),
    "bcd32": ("lbcd",),
}
PLC_TYPES = {name: own for own, names in _NAMES_OF_TYPE.items() for name in names}

_TIME_UNITS = {"msec": "ms", "sec": "s", "secs": "s", "seconds": "s", "minutes": "m", "hours": "h"}
_POINT_KEY = re.compile(r"[a-z0-9][a-z0-9_]*")
_PLAIN_LETTERS = str.maketrans({"æ": "ae", "ø": "o", "œ": "oe", "ł": "l", "đ": "d", "μ": "u"})
_INVISIBLE = " \t\n\xa0\u200b\ufeff"


def trimmed(text: str) -> str:
    return text.strip(_INVISIBLE)


def squeezed(text: str) -> str:
    """Reduce a word to its letters and digits, so that `R/W`, `rw` and `r-w` are the same."""
    return re.sub(r"[\W_]+", "", text.lower())


def key_of_heading(text: str) -> str:
    """Spell a heading such as `Word Order` as a key is spelt."""
    return re.sub(r"[\s.-]+", "_", trimmed(text).lower())


def key_of_tag(tag: str) -> str:
    """Turn a tag such as `TT-101` into the key `tt_101`.

    A tag that would lose letters, such as a Cyrillic one, stays as it is, and is refused later.
    """
    if _POINT_KEY.fullmatch(tag) or "${" in tag:
        return tag
    decomposed = unicodedata.normalize("NFKD", tag.casefold()).translate(_PLAIN_LETTERS)
    letters = "".join(each for each in decomposed if not unicodedata.combining(each))
    key = "_".join(re.findall(r"[^\W_]+", letters))
    return key if _POINT_KEY.fullmatch(key) else tag


def boolean(text: str, key: str) -> bool | None:
    """Read a word for yes or no. The key `writable` also takes an access such as `R/W`."""
    word = trimmed(text).lower()
    if word in BOOLEANS:
        return BOOLEANS[word]
    if key == "writable" and re.fullmatch(r"[a-z]+(\s?[ /_+&,-]\s?[a-z]+)?", word):
        return _ACCESS.get(squeezed(word))
    return None


def choice(text: str, choices: Iterable[str]) -> str | None:
    """Find a word among the choices, whatever its case and punctuation, or by a PLC's name."""
    by_word = {squeezed(each): each for each in choices}
    word = squeezed(text)
    return by_word.get(word) or by_word.get(PLC_TYPES.get(word, "?"))


def numbered_names(text: str) -> dict[str, str] | None:
    """Read `0=off; 1=on` or `{0: off, 1: on}`. Return None if the text is anything else."""
    entries = re.split(r"[;,|\n]\s*(?=-?[0-9]+ *[=:])", text.strip("{}; "))
    names = {}
    for entry in entries:
        match = re.fullmatch(r"(-?[0-9]+) *[=:]([^=]+)", entry.strip())
        if match is None or match[1] in names:
            return None
        names[match[1]] = match[2].strip()
    return names


def duration(text: str) -> str:
    """Spell a time such as `5 Sec` or `1,5s` as `Duration` reads it."""
    # A comma before three digits may be a thousands separator, so that one stays, and is refused.
    text = re.sub(r",(?=[0-9]{1,2}(?![0-9]))", ".", trimmed(text).lower())
    return re.sub(r"[a-z]+$", lambda unit: _TIME_UNITS.get(unit[0], unit[0]), text)

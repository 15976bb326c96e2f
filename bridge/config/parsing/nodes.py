"""The tree that a file is read into. Each node knows its place, and no value has a type yet."""

from dataclasses import dataclass

from bridge.config.parsing.diagnostics import Place

_NULL_SPELLINGS = frozenset(("", "~", "null", "Null", "NULL"))


@dataclass(slots=True)
class Scalar:
    """A single value, as the text that was written."""

    place: Place
    text: str
    plain: bool = True
    """True if the text is not in quotes, so that it may be a number, a boolean or null."""

    @property
    def is_null(self) -> bool:
        return self.plain and self.text in _NULL_SPELLINGS


@dataclass(slots=True)
class Sequence:
    """A list of values."""

    place: Place
    items: list["Node"]


@dataclass(slots=True)
class Mapping:
    """A block of keys and values. The place of each value is that of its key."""

    place: Place
    items: dict[str, "Node"]

    def given(self, key: str) -> "Node | None":
        """Return the key's value, or None if the key is missing or null."""
        node = self.items.get(key)
        return None if is_null(node) else node

    def place_of(self, *path: str) -> Place:
        """Return the place of a nested key, or else that of the nearest block around it."""
        node: Node = self
        for key in path:
            if isinstance(node, Mapping) and key in node.items:
                node = node.items[key]
            elif isinstance(node, Sequence) and key.isdecimal() and int(key) < len(node.items):
                node = node.items[int(key)]
            else:
                break
        return node.place


Node = Scalar | Sequence | Mapping


def is_null(node: Node | None) -> bool:
    return node is None or (isinstance(node, Scalar) and node.is_null)

"""A file's contents with the place of every part, before they have types."""

from dataclasses import dataclass

from bridge.config.parsing.diagnostics import Place


@dataclass(slots=True)
class Scalar:
    place: Place
    text: str
    plain: bool = True
    """Not in quotes, so it may be a number, a boolean or null."""

    @property
    def is_null(self) -> bool:
        return self.plain and self.text in ("", "~", "null", "Null", "NULL")


@dataclass(slots=True)
class Sequence:
    place: Place
    items: list["Node"]


@dataclass(slots=True)
class Mapping:
    """A value's place is that of its key."""

    place: Place
    items: dict[str, "Node"]

    def given(self, key: str) -> "Node | None":
        node = self.items.get(key)
        return None if is_null(node) else node

    def place_of(self, *path: str) -> Place:
        """The place of a nested key; or, if it is not written down, of the nearest that is."""
        node: Node = self
        for key in path:
            if not isinstance(node, Mapping) or key not in node.items:
                break
            node = node.items[key]
        return node.place


Node = Scalar | Sequence | Mapping


def is_null(node: Node | None) -> bool:
    return node is None or (isinstance(node, Scalar) and node.is_null)

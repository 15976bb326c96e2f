"""Names for the values of a point, such as `stopped` for 0 and `running` for 1."""

from dataclasses import dataclass, field

from bridge.model import Value


@dataclass(frozen=True, slots=True)
class States:
    """The `states` of a point. A boolean's false is 0, and its true is 1."""

    names: dict[int, str] = field(hash=False)
    """The name of each number, with the lowest number first."""

    def name_of(self, value: Value | None) -> str | None:
        """Return the name of a value, or None if it has none."""
        if value is None or isinstance(value, str) or value % 1:
            return None
        return self.names.get(int(value))

    def number_of(self, word: str) -> int | None:
        """Return the number that has this name, in upper or lower case, or None."""
        wanted = word.strip().casefold()
        for number, name in self.names.items():
            if name.casefold() == wanted:
                return number
        return None

    def __str__(self) -> str:
        return "; ".join(f"{number}={name}" for number, name in self.names.items())

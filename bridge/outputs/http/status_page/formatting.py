"""Values as the page writes them."""

MAX_CHARACTERS = 200
DIGITS = 7
_PLAIN_BELOW = 1e15


def shown(value: object, precision: int | None = None) -> str | None:
    match value:
        case None:
            return None
        case bool():
            return "true" if value else "false"
        case float() if abs(value) < _PLAIN_BELOW and precision is not None:
            return f"{value:.{max(0, precision)}f}"
        case float() if 10 ** (DIGITS - 1) <= abs(value) < _PLAIN_BELOW:
            return f"{value:.0f}"
        case float():
            return f"{value:.{DIGITS}g}"
        case list() | dict():
            return f"({len(value)} items)"
    return clipped(str(value))


def clipped(text: str, limit: int = MAX_CHARACTERS) -> str:
    """Cut a text to length, and make it fit for UTF-8, which a file's name need not be."""
    kept = text[:limit].encode(errors="replace").decode()
    return f"{kept}…" if len(text) > limit else kept

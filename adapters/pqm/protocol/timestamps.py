"""Times as text, for events and the names of files."""

from datetime import UTC, datetime


def iso(utc: float) -> str:
    moment = datetime.fromtimestamp(round(utc, 3), UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def stamp(utc: float) -> str:
    """For the name of a file."""
    return iso(utc).replace("-", "").replace(":", "")

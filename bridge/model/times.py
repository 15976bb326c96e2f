"""Moments as users write them on a command line or in an address."""

import time
from datetime import datetime

from bridge.model.settings import Duration

_LAST_YEAR = 9000


def parse_time(text: str) -> float:
    """Return seconds since 1970, or raise `ValueError`.

    It takes `now`, a time ago such as `2h`, and an ISO 8601 date or time. One without a zone is in
    the computer's local time.
    """
    text = text.strip()
    if text == "now":
        return time.time()
    try:
        ago = Duration.parse(text.removeprefix("-").removesuffix(" ago"))
    except ValueError:
        pass
    else:
        if text not in ("never", "0"):
            return max(0.0, time.time() - ago)
    try:
        moment = datetime.fromisoformat(text)
        if 1970 <= moment.year <= _LAST_YEAR:
            return moment.timestamp()
    except ValueError:
        pass
    raise ValueError(
        "expected a time such as 2026-01-31, 2026-01-31T14:30, 2026-01-31T13:30Z, "
        "2h (two hours ago) or now"
    )

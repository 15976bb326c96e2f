"""Reads what the history has recorded."""

import csv
from contextlib import suppress
from datetime import UTC, datetime
from http.client import HTTPException

from tests.soak import site
from tests.soak.clock import trace_back
from tests.soak.records import Journal, Sighting
from tests.support.bridge_fixture import http_get


def read(port: int, since: float, until: float, journal: Journal) -> None:
    """A sample says that the point had its value at its time. The limits are UTC times."""
    start, end = (f"{datetime.fromtimestamp(at, UTC):%Y-%m-%dT%H:%M:%S}Z" for at in (since, until))
    for point in site.SIGNALS + site.COUNTERS:
        with suppress(OSError, HTTPException):
            path = f"/api/v1/history?point={point.path}&from={start}&to={end}&format=csv"
            for row in csv.DictReader(http_get(port, path).splitlines()):
                if row["value"]:
                    at, _ = trace_back(row["time"])
                    value = float(row["value"])
                    # A reading is dated by the earliest time at which it can have been taken.
                    latest = at + site.stale_after(journal.setup, point)
                    journal.saw(Sighting("history", point.path, value, at, latest))

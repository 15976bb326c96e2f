"""Scrapes /metrics, as Prometheus does."""

from contextlib import suppress
from http.client import HTTPException
from threading import Event
from time import monotonic

from tests.soak import site
from tests.soak.records import Journal, Sighting
from tests.support.bridge_fixture import http_get, parse_metrics

SCRAPE_PAUSE_S = 0.5
_WATCHED = {point.path for point in site.WATCHED}


def scrape(port: int, journal: Journal, stop: Event) -> None:
    while not stop.wait(SCRAPE_PAUSE_S):
        asked = monotonic()
        with suppress(OSError, HTTPException):
            lines, received = http_get(port, "/metrics").splitlines(), monotonic()
            wanted = [
                line
                for line in lines
                if line.startswith("fieldbridge_point_value") and "ballast" not in line
            ]
            for _, labels, value in parse_metrics("\n".join(wanted)):
                if (path := "{bus}/{device}/{point}".format(**labels)) in _WATCHED:
                    journal.saw(Sighting("metrics", path, value, asked, received))

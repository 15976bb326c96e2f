"""What `fieldbridge run` does.

Typer and its libraries would cost a running bridge 8 MB. So a sound command line is read here,
without it. Typer gets any other, and gives the help or the error.
"""

import getopt
import logging
import signal
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from bridge.service.logs import LogFormat, logging_to


class Level(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


class Options(NamedTuple):
    site: Path
    simulate: bool
    log_format: LogFormat
    log_level: Level


def read_options(words: list[str]) -> Options | None:
    """Return None unless these are the words of a sound `run` command."""
    if words[:1] != ["run"]:
        return None
    try:
        pairs, (site,) = getopt.gnu_getopt(words[1:], "", ["simulate", "log-format=", "log-level="])
        given = dict(pairs)
        log_format = LogFormat(given.get("--log-format", LogFormat.TEXT))
        log_level = Level(given.get("--log-level", Level.INFO))
    except (getopt.GetoptError, ValueError):
        return None
    if not given.keys() <= {word.partition("=")[0] for word in words}:
        return None  # `getopt` takes abbreviations, and typer does not.
    return Options(Path(site), "--simulate" in given, log_format, log_level)


def run(options: Options) -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to reload
    from bridge.service.plan_cache import load_site_quickly
    from bridge.service.service import run_fast, serve

    plan = load_site_quickly(options.site)
    level = logging.getLevelNamesMapping()[options.log_level.upper()]
    with logging_to(form=options.log_format, level=level):
        run_fast(lambda: serve(plan, options.simulate))

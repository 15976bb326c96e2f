"""Bugs that are put into the bridge from outside, one for each rule, to show that it is checked.

inside/sitecustomize.py calls `apply` in each process of the bridge. Each bug keeps to a bus or a
device of its own, so that all of them can be shown in one run.
"""

import asyncio
import itertools
import os
import pkgutil
import sys
import threading
from collections.abc import Callable, Iterable
from functools import partial
from time import monotonic
from typing import Any

import msgspec

from bridge.model import Outcome
from tests.soak import site
from tests.soak.checker.verdict import Rule

MAX_LEAKS = 400
_HOST = "bridge.model.host:Host"
_CORE = "site.yaml"
"""A process is known by the last word of its command line."""


def _wrap(owner: str, method: str, bug: Callable[..., Any], every: int = 1) -> None:
    """Now and then call `bug`, with the real method before the arguments."""
    cls = pkgutil.resolve_name(owner)
    real, calls = getattr(cls, method), itertools.count(1)

    def broken(*arguments: Any) -> Any:
        return real(*arguments) if next(calls) % every else bug(real, *arguments)

    setattr(cls, method, broken)


def _misread() -> None:
    def bug(report: Any, host: Any, device: str, values: Any, sampled: float) -> None:
        report(host, device, {source: value + 0.5 for source, value in values.items()}, sampled)

    _wrap(_HOST, "report", bug, every=5)


def _serve_from_a_cache() -> None:
    cache: dict[int, Any] = {}

    def bug(report: Any, host: Any, device: str, values: Any, sampled: float) -> None:
        if device == "kiln" and "adc.4" in values:
            values = cache.setdefault(int(monotonic() / 5), values)
        report(host, device, values, sampled)

    _wrap(_HOST, "report", bug)


def _confirm_without_sending() -> None:
    def bug(queue: Any, host: Any, write: Any) -> None:
        host.finish(write, Outcome.CONFIRMED)

    _wrap(_HOST, "_queue", bug, every=5)


def _renew_the_deadline() -> None:
    def bug(queue: Any, host: Any, write: Any) -> None:
        delay = 2.5 * site.WRITE_TIMEOUT_S
        renewed = msgspec.structs.replace(write, deadline=write.deadline + delay)
        asyncio.get_running_loop().call_later(delay, queue, host, renewed)

    _wrap(_HOST, "_queue", bug, every=7)


def _write_another_value() -> None:
    def bug(queue: Any, host: Any, write: Any) -> None:
        values = {source: value + 5000 for source, value in write.values.items()}
        queue(host, msgspec.structs.replace(write, values=values))

    _wrap(_HOST, "_queue", bug, every=5)


def _skip_an_event() -> None:
    def bug(deliver: Any, outbox: Any, connection: Any, batch: Any, status: Any) -> Any:
        outbox._judge(batch[0], None, True, False)
        return deliver(outbox, connection, batch[1:], status)

    _wrap("bridge.outputs.mqtt.events.event_sender:EventSender", "_deliver", bug, every=5)


def _forget_the_totals() -> None:
    def bug(count: Any, totals: Any, name: str, raw: float) -> float:
        return 0.0

    _wrap("bridge.core.storage.totals:Totals", "_count", bug, every=7)


def _never_reopen_the_port() -> None:
    adapter = pkgutil.resolve_name("adapters.kit.adapter")
    adapter.FIRST_REOPEN_S = adapter.LONGEST_REOPEN_S = 1e6


def _raise_unexpectedly() -> None:
    def bug(submit: Any, writer: Any, request: Any) -> Any:
        asyncio.get_running_loop().call_soon(divmod, 1, 0)
        return submit(writer, request)

    _wrap("bridge.core.writes.writer:Writer", "submit", bug, every=20)


def _leak(make: Callable[[], object]) -> Callable[[], None]:
    leaked: list[object] = []

    def bug(submit: Any, writer: Any, request: Any) -> Any:
        if len(leaked) < MAX_LEAKS:
            leaked.append(make())
        return submit(writer, request)

    return lambda: _wrap("bridge.core.writes.writer:Writer", "submit", bug, every=6)


def _idle_thread() -> None:
    threading.Thread(target=threading.Event().wait, daemon=True).start()


BREAKAGES: dict[Rule, tuple[str, Callable[[], None]]] = {
    Rule.WRONG_VALUE: (site.SPIRAL, _misread),
    Rule.OVERDUE_VALUE: (site.PBUS, _serve_from_a_cache),
    Rule.FALSE_CONFIRMATION: (site.SPIRAL, _confirm_without_sending),
    Rule.LATE_WRITE: (site.PBUS, _renew_the_deadline),
    Rule.UNASKED_WRITE: (site.SERIALPOWER, _write_another_value),
    Rule.LOST_EVENT: (_CORE, _skip_an_event),
    Rule.FALLEN_TOTAL: (_CORE, _forget_the_totals),
    Rule.NOT_HEALED: ("", _never_reopen_the_port),
    Rule.CRASH: (_CORE, _raise_unexpectedly),
    Rule.MEMORY: (_CORE, _leak(lambda: b"x" * (3 << 19))),
    Rule.THREADS: (_CORE, _leak(_idle_thread)),
    Rule.DESCRIPTORS: (_CORE, _leak(lambda: os.open(os.devnull, os.O_RDONLY))),
}


def apply(rules: Iterable[str]) -> None:
    for rule in rules:
        process, install = BREAKAGES[Rule(rule)]
        if sys.orig_argv[-1].endswith(process) and not _forks_workers():
            install()
        elif _forks_workers():
            worker = pkgutil.resolve_name("bridge.core.processes.linux")
            worker.show_as = partial(_install_when_named, worker.show_as, process, install)


def _forks_workers() -> bool:
    return "bridge.core.processes.worker" in sys.orig_argv[:-4]


def _install_when_named(
    show_as: Any, process: str, install: Callable[[], None], words: list[str]
) -> None:
    show_as(words)
    if words[-1].endswith(process):
        install()

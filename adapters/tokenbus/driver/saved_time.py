"""A moment that a later process can place on its own clock, whatever the wall clock has done."""

import functools
import logging
from pathlib import Path

import msgspec

log = logging.getLogger(__name__)

LONGEST_ABSENCE_S = 31 * 24 * 3600.0
"""If the wall clock says that more has passed, it is taken to have been wrong."""


@functools.cache
def boot_id() -> str:
    """Identify this boot of the host, within which the event loop's clock is common to all."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


class SavedTime(msgspec.Struct, frozen=True):
    """One moment on both clocks. Without `boot`, only `utc` is known."""

    utc: float
    boot: str = ""
    clock: float = 0.0

    @classmethod
    def of(cls, time: float, utc: float) -> "SavedTime":
        return cls(utc, boot_id(), time)

    @property
    def is_of_this_boot(self) -> bool:
        return bool(self.boot) and self.boot == boot_id()

    def age(self, time: float, utc: float) -> float:
        """Return the seconds from this moment until `time`, at which the wall clock shows `utc`."""
        if self.is_of_this_boot:
            return max(0.0, time - self.clock)
        if utc - self.utc > LONGEST_ABSENCE_S:
            log.warning(
                "by the wall clock the bridge was away for %.0f days. The clock is taken to have "
                "been wrong, so the energy estimates and the coverage leave that time out",
                (utc - self.utc) / 86_400,
            )
            return 0.0
        return max(0.0, utc - self.utc)

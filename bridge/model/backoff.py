"""The growing pause between attempts at something that keeps failing."""


class Backoff:
    """Gives pauses, in seconds, that double from `first` up to `longest`."""

    def __init__(self, first: float, longest: float) -> None:
        self.first = first
        self.longest = longest
        self._last: float | None = None

    @property
    def active(self) -> bool:
        """True if a pause has been given since the last reset."""
        return self._last is not None

    def next_pause(self) -> float:
        """Return the pause to take after one more failure."""
        pause = self.first if self._last is None else 2 * self._last
        self._last = min(pause, self.longest)
        return self._last

    def reset(self) -> None:
        """Begin again at the first pause. Call this after a success."""
        self._last = None

    def reset_if_stable(self, uptime: float) -> None:
        """Reset if the last attempt worked for longer than the longest pause before it failed."""
        if uptime > self.longest:
            self.reset()

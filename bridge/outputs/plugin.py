"""The contract behind a `fieldbridge.outputs` entry point. It is internal, and may change."""

from abc import ABC, abstractmethod
from contextlib import AbstractAsyncContextManager
from typing import Generic

from bridge.config.output_type import OutputType, S
from bridge.core.output_host import OutputHost


class Output(ABC, Generic[S]):
    """One run of an output. After a failure the service makes a new one, with a new host."""

    @abstractmethod
    def serving(self) -> AbstractAsyncContextManager[None]:
        """Serve for as long as the block lasts.

        A `UserError` on the way in, such as for a port that is taken, stops the start or refuses
        the reload. Any other exception, then or later, restarts this output alone.
        """

    def reconfigure(self, settings: S) -> None:
        """Take new settings, for which the plug-in's `needs_restart` has returned False."""


class OutputPlugin(OutputType[S], ABC):
    """The class that the entry point names.

    Every command imports its module, so `create` imports whatever is slow to load.
    """

    @abstractmethod
    def create(self, host: OutputHost, settings: S) -> Output[S]: ...

    def needs_restart(self, old: S, new: S) -> bool:
        """Whether this change of the block needs a new run of the output. The bridge runs on."""
        return True

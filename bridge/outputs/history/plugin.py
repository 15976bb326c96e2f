"""The history behind the output contract."""

from bridge.core.output_host import OutputHost
from bridge.outputs.history.output import HistoryOutput
from bridge.outputs.history.settings import HistorySettings
from bridge.outputs.plugin import Output, OutputPlugin


class HistoryPlugin(OutputPlugin[HistorySettings]):
    """The `history` block."""

    settings = HistorySettings

    def create(self, host: OutputHost, settings: HistorySettings) -> Output[HistorySettings]:
        return HistoryOutput(host, settings)

    def needs_restart(self, old: HistorySettings, new: HistorySettings) -> bool:
        """New limits apply from the next commit, so changing them leaves no gap."""
        return False

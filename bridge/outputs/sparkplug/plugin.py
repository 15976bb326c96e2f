"""The edge node behind the output contract."""

from bridge import sparkplug
from bridge.config.credentials.files import read_secret
from bridge.config.output_type import BlockCheck
from bridge.core.output_host import OutputHost
from bridge.outputs.plugin import Output, OutputPlugin
from bridge.outputs.sparkplug.settings import SparkplugSettings

MOST_POINTS_OF_A_DEVICE = 10_000
"""The birth of a larger device may pass the 4 MiB that a hub reads."""


class SparkplugPlugin(OutputPlugin[SparkplugSettings]):
    """The `sparkplug` block."""

    settings = SparkplugSettings
    never_blank = ("primary_host",)

    def validate(self, settings: SparkplugSettings, check: BlockCheck) -> None:
        if not sparkplug.is_installed():
            check.error("group", sparkplug.NEEDS_EXTRA)
        check.tls_files(settings.tls)
        with check.credentials():
            read_secret("password_file", None, settings.password_file)
        for bus in check.buses:
            for device in bus.devices:
                if len(device.points) > MOST_POINTS_OF_A_DEVICE:
                    check.warn(
                        "group",
                        f"{bus.key}/{device.key} has more than {MOST_POINTS_OF_A_DEVICE:,} points, "
                        "so its birth may be too large for a hub. Split it into several devices",
                    )

    def event_limit(self, settings: SparkplugSettings) -> int:
        return settings.outbox

    def create(self, host: OutputHost, settings: SparkplugSettings) -> Output[SparkplugSettings]:
        from bridge.outputs.sparkplug.output import SparkplugOutput

        return SparkplugOutput(host, settings)

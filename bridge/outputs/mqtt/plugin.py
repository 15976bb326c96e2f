"""MQTT and Home Assistant behind the output contract."""

from bridge.config.credentials.files import read_secret
from bridge.config.output_type import BlockCheck
from bridge.core.output_host import OutputHost
from bridge.outputs.mqtt.settings import MqttSettings
from bridge.outputs.plugin import Output, OutputPlugin


class MqttPlugin(OutputPlugin[MqttSettings]):
    """The `mqtt` block."""

    settings = MqttSettings
    never_blank = ("allow_write",)

    def validate(self, settings: MqttSettings, check: BlockCheck) -> None:
        check.tls_files(settings.tls)
        with check.credentials():
            read_secret("password_file", None, settings.password_file)

    def event_limit(self, settings: MqttSettings) -> int:
        return settings.outbox

    def create(self, host: OutputHost, settings: MqttSettings) -> Output[MqttSettings]:
        from bridge.outputs.mqtt.output import MqttOutput

        return MqttOutput(host, settings)

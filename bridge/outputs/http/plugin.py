"""Metrics, the API and the status page behind the output contract."""

from bridge.config.credentials.files import read_secret
from bridge.config.output_type import BlockCheck
from bridge.config.settings.types import Listen
from bridge.core.output_host import OutputHost
from bridge.outputs.http.settings import HttpSettings
from bridge.outputs.plugin import Output, OutputPlugin


class HttpPlugin(OutputPlugin[HttpSettings]):
    """The `http` block."""

    settings = HttpSettings
    never_blank = ("token", "token_file", "username", "password", "password_file")

    def validate(self, settings: HttpSettings, check: BlockCheck) -> None:
        check.tls_files(settings.tls)
        for key, given, file in (
            ("token", settings.token, settings.token_file),
            ("password", settings.password, settings.password_file),
        ):
            with check.credentials():
                read_secret(f"{key}_file", None, file)
            if given and not given.text.strip():
                check.error(key, "it is empty")

    def listeners(self, settings: HttpSettings) -> dict[str, Listen]:
        return {"listen": settings.listen}

    def create(self, host: OutputHost, settings: HttpSettings) -> Output[HttpSettings]:
        from bridge.outputs.http.server import HttpServer

        return HttpServer(host, settings)

"""Commands for the user to try on the running demo."""

import shlex
import shutil
import sys
from collections.abc import Iterator

from bridge.config.plan import Plan
from bridge.outputs.http.settings import HttpSettings
from bridge.outputs.modbus.settings import ModbusSettings
from bridge.outputs.mqtt.settings import MqttSettings


def hints(plan: Plan) -> Iterator[tuple[str, str]]:
    """What each does, and its command."""
    bus = plan.buses[0]
    device = bus.devices[0]
    output = next(point for point in device.points if point.writable)
    if modbus := plan.output(ModbusSettings):
        at = modbus.listen
        yield (
            "Read",
            f"mbpoll -1 -0 -p {at.port} -a {device.unit_id} -r 0 -c 8 -t 4:float -B {at.host}",
        )
    if mqtt := plan.output(MqttSettings):
        broker = f"-h {mqtt.urls[0].host} -p {mqtt.urls[0].port}"
        yield "Watch", f"mosquitto_sub {broker} -v -t '{plan.topic(bus.key, '#')}'"
        topic = plan.topic(bus.key, device.key, output.key, "set")
        yield "Write", f"mosquitto_pub {broker} -t {topic} -m 2000"
    program = "fieldbridge" if shutil.which("fieldbridge") else shlex.quote(sys.argv[0])
    site = shlex.quote(str(plan.path))
    yield "Cut a cable", f"{program} simulate {site} {bus.key} --order 'silence {device.key}'"
    if http := plan.output(HttpSettings):
        yield "Browse", f"http://{http.listen}/ and http://{http.listen}/metrics"

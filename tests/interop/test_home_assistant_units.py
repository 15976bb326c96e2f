"""Every device class and unit that `check` accepts, before Home Assistant's own validation."""

import json
import subprocess

from bridge.config.load import load_site
from bridge.config.planning.device_class_tables import QUANTITIES
from bridge.outputs.mqtt.home_assistant.platforms import platform_of
from tests.support.peers import need

VALIDATE = """
import asyncio, importlib, json, sys
from homeassistant.core import HomeAssistant

async def main():
    HomeAssistant(".")  # a template is validated in the running instance
    refused = []
    for platform, config in json.load(sys.stdin):
        module = importlib.import_module(f"homeassistant.components.mqtt.{platform}")
        try:
            module.DISCOVERY_SCHEMA(config | {"state_topic": "s", "command_topic": "c"})
        except Exception as error:
            refused.append(f"{platform}: {error}")
    print(json.dumps(refused))

asyncio.run(main())
"""


def spellings(unit):
    if unit is None:
        return {None}
    micro = unit.replace("\N{GREEK SMALL LETTER MU}", "\N{MICRO SIGN}")
    return {unit, micro, unit.replace("var", "VAr")}


def test_home_assistant_accepts_every_unit_that_check_accepts(tmp_path):
    python = need("home-assistant-newest-python")
    pairs = [
        (name, spelling)
        for name, quantity in QUANTITIES.items()
        for unit in quantity.units or ["EUR"]
        for spelling in spellings(unit)
    ]
    points = {
        f"p{number}": {"source": "adc.0", "device_class": name, "unit": unit}
        for number, (name, unit) in enumerate(pairs)
    }
    bus = {"protocol": "pbus", "port": "/dev/null", "devices": {"d": {"address": 5}}}
    bus["devices"]["d"]["points"] = points
    (tmp_path / "site.yaml").write_text(json.dumps({"version": 1, "buses": {"b": bus}}))
    configs = [
        (platform, {key: value for key, value in config.items() if value is not None})
        for point in load_site(tmp_path / "site.yaml").buses[0].devices[0].points
        for platform, config in (platform_of(point, False), platform_of(point, True))
    ]
    wrong = ("sensor", {"device_class": "current", "unit_of_measurement": "V"})

    said = subprocess.check_output(
        [python, "-c", VALIDATE], input=json.dumps([*configs, wrong]), text=True, cwd=tmp_path
    )

    *refusals, control = json.loads(said)
    assert not refusals
    assert "`V` is not valid" in control

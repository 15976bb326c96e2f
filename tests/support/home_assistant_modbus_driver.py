"""Runs in Home Assistant's Python: loads configuration.yaml, and prints the states on request."""

import asyncio
import json
import logging
import sys

from homeassistant import bootstrap, config, config_entries, core, core_config, loader, setup
from homeassistant.helpers import entity_registry


def keep_to_loopback(event, arguments):
    if event == "socket.connect" and arguments[1][0] != "127.0.0.1":
        raise PermissionError(f"{arguments[1]!r} is not loopback")


async def start(directory):
    hass = core.HomeAssistant(directory)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    settings = await config.async_hass_config_yaml(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, settings)
    await loader.async_get_custom_components(hass)
    await bootstrap.async_load_base_functionality(hass)
    await core_config.async_process_ha_core_config(hass, {"unit_system": "metric"})
    for component in ("homeassistant", "modbus"):
        assert await setup.async_setup_component(hass, component, settings), component
    await hass.async_start()
    return hass


async def main(directory):
    hass = await start(directory)
    while await asyncio.to_thread(sys.stdin.readline):
        entries = entity_registry.async_get(hass).entities.values()
        ids = {entry.unique_id: entry.entity_id for entry in entries}
        states = {key: hass.states.get(entity_id) for key, entity_id in ids.items()}
        reply = {key: state and (state.state, state.name) for key, state in states.items()}
        print("reply", json.dumps(reply), flush=True)
    await hass.async_stop()


if __name__ == "__main__":
    logging.basicConfig(stream=sys.stdout, format="log %(levelname)s %(name)s: %(message)s")
    sys.addaudithook(keep_to_loopback)
    asyncio.run(main(sys.argv[1]))

"""Runs in Home Assistant's own Python: its core, MQTT integration and, on request, recorder.

Arguments: a directory for its settings, the broker's port, and a port for its web server. Each
line of stdin is a request in JSON, and is answered by a line that begins with `reply `. Warnings
and errors come on lines that begin with `log `. It stops at the end of stdin.

The `hass` command would also start integrations that look around the network.
"""

import asyncio
import inspect
import ipaddress
import json
import logging
import socket
import sys
from datetime import UTC, datetime
from pathlib import Path

from homeassistant import bootstrap, config_entries, const, core, core_config, loader, setup
from homeassistant.components.network import util as network
from homeassistant.helpers import device_registry, entity_registry

LOOPBACK = "127.0.0.1"


def keep_to_loopback(event, arguments):
    match event, arguments:
        case "socket.getaddrinfo" | "socket.gethostbyname", (host, *_):
            pass
        case "socket.connect" | "socket.sendto" | "socket.sendmsg", (_, (host, *_)):
            pass
        case "socket.bind", (own, (host, port, *_)) if port and own.family != socket.AF_NETLINK:
            pass
        case _:
            return
    try:
        if host == "localhost" or ipaddress.ip_address(host).is_loopback:
            return
    except ValueError:
        pass
    logging.error("stopped %s to %r", event, host)
    raise PermissionError(f"{host!r} is not loopback")


async def start(directory, broker_port, web_port):
    hass = core.HomeAssistant(directory)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    settings = {"http": {"server_host": [LOOPBACK], "server_port": web_port}}
    hass.config_entries = config_entries.ConfigEntries(hass, settings)
    await loader.async_get_custom_components(hass)
    await bootstrap.async_load_base_functionality(hass)
    await core_config.async_process_ha_core_config(hass, {"unit_system": "metric"})
    # http comes before mqtt, which would start it on every interface.
    known = bool(hass.config_entries.async_entries("mqtt"))
    for component in ["homeassistant", "http", *["mqtt"] * known]:
        assert await setup.async_setup_component(hass, component, settings), component
    await hass.async_start()
    if not known:
        await add_broker(hass.config_entries.flow, broker_port)
    (entry,) = hass.config_entries.async_entries("mqtt")
    assert entry.state is config_entries.ConfigEntryState.LOADED, entry.state
    return hass


async def add_broker(flows, port):
    """As a user fills in the dialog."""
    dialog = await flows.async_init("mqtt", context={"source": config_entries.SOURCE_USER})
    offered = {
        "broker": LOOPBACK,
        "port": port,
        "other_settings": {"set_ca_cert": "off", "set_client_cert": False},
    }
    asked = dialog["data_schema"].schema
    await flows.async_configure(dialog["flow_id"], {k: offered[k] for k in offered if k in asked})


class Requests:
    def __init__(self, hass):
        self._hass = hass
        self._fired = []
        hass.bus.async_listen(const.EVENT_STATE_CHANGED, self._note_event)

    @core.callback
    def _note_event(self, change):
        state = change.data["new_state"]
        if state and state.domain == "event":
            self._fired.append({**state.attributes, "entity_id": state.entity_id})

    async def fired(self):
        """Every event so far. An entity shows only its last, which the next soon replaces."""
        return self._fired

    async def version(self):
        return const.__version__

    async def entities(self):
        """By unique id."""
        devices, found = device_registry.async_get(self._hass), {}
        for entry in entity_registry.async_get(self._hass).entities.values():
            state, device = (
                self._hass.states.get(entry.entity_id),
                devices.async_get(entry.device_id),
            )
            hub = device.via_device_id and devices.async_get(device.via_device_id)
            found[entry.unique_id] = {
                **(state.attributes if state else {}),
                "entity_id": entry.entity_id,
                "platform": entry.domain,
                "name": entry.original_name,
                "category": entry.entity_category,
                "state": state and state.state,
                "device": device.name,
                "via": hub and hub.name,
            }
        return found

    async def devices(self):
        registry = device_registry.async_get(self._hass)
        (entry,) = self._hass.config_entries.async_entries("mqtt")
        found = device_registry.async_entries_for_config_entry(registry, entry.entry_id)
        return sorted(device.name for device in found)

    async def call(self, service, data):
        await self._hass.services.async_call(*service.split("."), data, blocking=True)

    async def reconnect_every(self, seconds):
        """In place of its usual 10 s."""
        from homeassistant.components.mqtt import client

        client.RECONNECT_INTERVAL_SECONDS = seconds

    async def record(self):
        """Start the recorder. It compiles statistics only when `booked` asks for them."""
        from homeassistant.components.recorder import Recorder
        from homeassistant.helpers import recorder

        Recorder._async_five_minute_tasks = core.callback(lambda *_: None)
        recorder.async_initialize_recorder(self._hass)
        settings = {"recorder": {"commit_interval": 0}}
        assert await setup.async_setup_component(self._hass, "recorder", settings)
        await recorder.get_instance(self._hass).async_recorder_ready.wait()
        self._recording_since = datetime.now(UTC)

    async def booked(self):
        """The sums that the Energy dashboard would show since `record`, by entity id."""
        from homeassistant.components.sensor.recorder import compile_statistics
        from homeassistant.helpers import recorder

        def sums():
            with recorder.session_scope(hass=self._hass, read_only=True) as session:
                period = self._recording_since, datetime.now(UTC)
                # Newer releases also take a table of unit conversions.
                more = [{}] * (len(inspect.signature(compile_statistics).parameters) - 4)
                compiled = compile_statistics(self._hass, session, *period, *more).platform_stats
            return {each["meta"]["statistic_id"]: each["stat"].get("sum") for each in compiled}

        instance = recorder.get_instance(self._hass)
        await instance.async_block_till_done()
        return await instance.async_add_executor_job(sums)

    async def tables(self):
        from homeassistant.components import binary_sensor, number, sensor, switch

        def plain(table):
            return {key: list(values) for key, values in table.items()}

        return {
            "sensor": list(sensor.SensorDeviceClass),
            "units": plain(sensor.const.DEVICE_CLASS_UNITS),
            "number_units": plain(number.const.DEVICE_CLASS_UNITS),
            "state_classes": plain(sensor.const.DEVICE_CLASS_STATE_CLASSES),
            "boolean": [*binary_sensor.BinarySensorDeviceClass, *switch.SwitchDeviceClass],
        }


async def main(directory, broker_port, web_port):
    Path(directory, "configuration.yaml").touch()  # noqa: ASYNC240
    hass = await start(directory, int(broker_port), int(web_port))
    requests = Requests(hass)
    try:
        while line := await asyncio.to_thread(sys.stdin.readline):
            name, *arguments = json.loads(line)
            reply = await getattr(requests, name)(*arguments)
            sys.stdout.write(f"reply {json.dumps(reply, default=str)}\n")
            sys.stdout.flush()
    finally:
        await hass.async_stop()


if __name__ == "__main__":
    logging.basicConfig(stream=sys.stdout, format="log %(levelname)s %(name)s: %(message)s")
    sys.addaudithook(keep_to_loopback)
    # It learns its own address by aiming a socket at the internet, and has no setting against that.
    network.async_get_source_ip = lambda target_ip: LOOPBACK
    asyncio.run(main(*sys.argv[1:]))

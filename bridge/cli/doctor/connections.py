"""Tries a site's ports, listeners and brokers while no bridge has them. It sends on no bus."""

import ipaddress
from collections.abc import Iterator

import anyio

from bridge.cli.doctor.result import Result
from bridge.cli.serial_ports import stable_name
from bridge.config import registry
from bridge.config.plan import BusPlan, Plan
from bridge.config.settings.types import Listen
from bridge.model import UserError
from bridge.outputs.common.broker.client import BrokerTerms
from bridge.outputs.common.broker.connecting import connect, temporary_id
from bridge.outputs.common.broker.errors import ConnectionLost
from bridge.outputs.common.broker.settings import BrokerSettings, BrokerUrl
from bridge.outputs.common.sockets import listen_on
from bridge.outputs.modbus.rtu.serial_port import PortFault, SerialPort
from bridge.outputs.modbus.settings import ModbusSettings

LISTEN_S = 2.0
NETWORK_LISTEN_S = 12.0
"""This is longer than the time after which a serial server that does not answer is given up."""


async def check_bus(bus: BusPlan) -> Result:
    subject, port = f"bus {bus.key}", bus.bus.settings.port
    seconds = NETWORK_LISTEN_S if "://" in port else LISTEN_S
    heard: list[bytes] = []
    listening = anyio.move_on_after(seconds)

    def hear(time: float, data: bytes) -> None:
        heard.append(data)
        if bus.through_broker:
            listening.cancel()

    try:
        with listening:
            await registry.adapter_for(bus.protocol).watch(bus.bus, hear)
    except UserError as error:
        advice = (
            "Check its address and cable" if "://" in port else "`fieldbridge ports` lists ports"
        )
        return Result("FAULT", subject, f"{error}. {advice}")
    if bus.through_broker:
        if heard:
            return Result("ok", subject, f"its edge nodes are heard on {port}")
        return Result("note", subject, f"none of its edge nodes spoke on {port} in {seconds:g} s")
    if count := sum(map(len, heard)):
        return Result(
            "note",
            subject,
            f"{port} opens, and {count} bytes came unasked in {seconds:g} s. If another master is "
            "on this line, stop it before the bridge starts. `fieldbridge trace` shows the bytes",
        )
    if stable_name(port) != port:
        return Result("note", subject, f"{port} opens. {stable_name(port)} is a safer name for it")
    return Result("ok", subject, f"{port} opens, and was quiet for {seconds:g} s")


def check_listeners(plan: Plan) -> Iterator[Result]:
    for name, settings in plan.outputs.items():
        for address in registry.output_for(name).listeners(settings).values():
            try:
                listen_on(address, name).close()
            except UserError as error:
                text = str(error).removeprefix(f"{name}: ")
                yield Result("FAULT", name, f"{text}. Mend that, or change its listen")
            else:
                reach = ", for this machine only" if _is_local(address) else ""
                yield Result("ok", name, f"it can listen on {address}{reach}")
    modbus = plan.output(ModbusSettings)
    for rtu in modbus.rtu if modbus else ():
        if rtu.port:
            try:
                SerialPort(rtu).close()
            except PortFault as fault:
                yield Result("FAULT", "modbus", f"cannot open {rtu.port}: {fault}")
            else:
                yield Result("ok", "modbus", f"{rtu.port} opens for RTU")


def check_access(plan: Plan) -> Iterator[Result]:
    """Tell of settings that keep out a SCADA on another machine."""
    modbus = plan.output(ModbusSettings)
    if modbus is None or modbus.rtu or modbus.tls:
        return
    devices = [device for bus in plan.buses for device in bus.devices]
    has_outputs = any(point.writable for device in devices for point in device.points)
    if _is_local(modbus.listen):
        text = f"for a SCADA on another machine, set listen: 0.0.0.0:{modbus.listen.port}"
        yield Result("note", "modbus", text)
    elif has_outputs and all(each.network.is_loopback for each in modbus.allow_write):
        text = "no other machine may write. Add the SCADA's address to allow_write"
        yield Result("note", "modbus", text)


def _is_local(address: Listen) -> bool:
    try:
        return ipaddress.ip_address(address.host).is_loopback
    except ValueError:
        return address.host == "localhost"


async def check_broker(block: str, settings: BrokerSettings, url: BrokerUrl) -> Result:
    """Log in under another client id, since the bridge's own would evict a bridge that has it."""
    try:
        opening = connect(settings, temporary_id(settings), None, lambda _: None, BrokerTerms(url))
        async with opening as connection:
            connection.disconnect()
    except ConnectionLost as error:
        advice = f"Check the broker, and the url and login in the {block} block"
        if settings.client_id:
            advice += ". This test has another client id than the bridge, which a broker may refuse"
        return Result("FAULT", block, f"cannot connect to {url}: {error}. {advice}")
    return Result("ok", block, f"{url} takes the login, with MQTT {connection.terms.version}")

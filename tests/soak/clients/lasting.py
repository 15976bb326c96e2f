"""The clients that run for the whole of a campaign."""

import random
from collections.abc import Callable, Iterator
from functools import partial
from threading import Event

from tests.soak import site
from tests.soak.clients import metrics, modbus, rtu
from tests.soak.clients.mqtt import MqttClient
from tests.soak.plant import Plant
from tests.support.modbus import Master


def clients(plant: Plant, mqtt: MqttClient, seed: int) -> Iterator[Callable[[Event], None]]:
    """Each runs until its event is set."""
    journal, chance = plant.journal, random.Random(seed)

    def writer(
        via: str, points: tuple[site.Point, ...], port: int, **keys: object
    ) -> modbus.Writer:
        own_chance = random.Random(chance.random())
        return modbus.Writer(partial(Master, port, **keys), via, points, journal, own_chance)

    yield partial(modbus.read, plant.modbus_port, "modbus", site.WATCHED, journal)
    yield partial(metrics.scrape, plant.http_port, journal)
    has_more = not plant.setup.is_first_release
    for via, points in site.writers(plant.setup):
        if via == "mqtt":
            yield partial(mqtt.write, points)
        elif has_more and points[0].bus == site.PBUS:
            tls = plant.authority.client(plant.authority.issue("scada"))
            yield writer(via, points, plant.tls_port, tls=tls).run
        else:
            yield writer(via, points, plant.modbus_port).run
    if has_more:
        yield partial(rtu.poll, plant.rtu, journal)
        yield partial(modbus.read, plant.hub_port, "hub", site.SIGNALS, journal)
        yield writer("hub", (site.THROUGH_HUB,), plant.hub_port).run

"""Home Assistant's device classes, as of its release 2026.12, and the units that suggest one."""

from typing import NamedTuple

MEASUREMENT, ANGLE = "measurement", "measurement_angle"
TOTAL, INCREASING = "total", "total_increasing"
STATE_CLASSES = (MEASUREMENT, INCREASING, TOTAL, ANGLE)


class Quantity(NamedTuple):
    units: tuple[str | None, ...] | None
    """None if any will do."""
    state_classes: tuple[str, ...] = (MEASUREMENT,)
    """The usual one first."""


def _units(text: str) -> tuple[str, ...]:
    return tuple(text.split(", "))


_METER = (INCREASING, TOTAL)
_ANY = (MEASUREMENT, INCREASING, TOTAL)
_PERCENT = Quantity(("%",))
_PARTICLES = Quantity(("μg/m³",))
_TEMPERATURE = Quantity(_units("°C, °F, K"))
_PRESSURE = Quantity(_units("mPa, Pa, hPa, kPa, mbar, cbar, bar, atm, mmHg, inHg, inH₂O, psi"))
_ENERGY = _units("mWh, Wh, kWh, MWh, GWh, TWh, J, kJ, MJ, GJ, cal, kcal, Mcal, Gcal, thm")
_VOLUME = _units("mL, L, m³, fl. oz., gal, ft³, CCF, MCF")
_RAINFALL = _units("mm/h, mm/d, in/h, in/d")
_SPEED = _units("mm/s, m/s, m/min, km/h, in/s, ft/s, mph, kn, Beaufort")
_DATA = _units("bit, kbit, Mbit, Gbit, B, kB, MB, GB, KiB, MiB, GiB")

QUANTITIES = {
    "absolute_humidity": Quantity(_units("mg/m³, g/m³")),
    "apparent_power": Quantity(_units("mVA, VA, kVA")),
    "aqi": Quantity((None,)),
    "area": Quantity(_units("mm², cm², m², ha, km², in², ft², yd², ac, mi²"), _ANY),
    "atmospheric_pressure": _PRESSURE,
    "battery": _PERCENT,
    "blood_glucose_concentration": Quantity(_units("mg/dL, mmol/L")),
    "carbon_dioxide": Quantity(("ppm",)),
    "carbon_monoxide": Quantity(_units("ppb, ppm, μg/m³, mg/m³")),
    "conductivity": Quantity(_units("μS/cm, mS/cm, S/cm")),
    "current": Quantity(_units("μA, mA, A")),
    "data_rate": Quantity(tuple(f"{unit}/s" for unit in _DATA)),
    "data_size": Quantity(_DATA + _units("TB, PB, EB, ZB, YB, TiB, PiB, EiB, ZiB, YiB"), _ANY),
    "distance": Quantity(_units("mm, cm, m, km, in, ft, yd, mi, nmi"), _ANY),
    "duration": Quantity(_units("μs, ms, s, min, h, d"), _ANY),
    "energy": Quantity(_ENERGY, _METER),
    "energy_distance": Quantity(_units("Wh/km, kWh/100km, km/kWh, mi/kWh")),
    "energy_storage": Quantity(_ENERGY),
    "frequency": Quantity(_units("mHz, Hz, kHz, MHz, GHz")),
    "gas": Quantity(_units("L, m³, ft³, CCF, MCF"), _METER),
    "humidity": _PERCENT,
    "illuminance": Quantity(("lx",)),
    "irradiance": Quantity(_units("W/m², BTU/(h⋅ft²)")),
    "moisture": _PERCENT,
    "monetary": Quantity(None, (TOTAL,)),
    "nitrogen_dioxide": Quantity(_units("ppb, ppm, μg/m³")),
    "nitrogen_monoxide": Quantity(_units("ppb, μg/m³")),
    "nitrous_oxide": _PARTICLES,
    "ozone": Quantity(_units("ppb, ppm, μg/m³")),
    "ph": Quantity((None,)),
    "pm1": _PARTICLES,
    "pm10": _PARTICLES,
    "pm25": _PARTICLES,
    "pm4": _PARTICLES,
    "power": Quantity(_units("mW, W, kW, MW, GW, TW")),
    "power_factor": Quantity(("%", None)),
    "precipitation": Quantity(_units("mm, cm, in"), _ANY),
    "precipitation_intensity": Quantity(_RAINFALL),
    "pressure": _PRESSURE,
    "radon": Quantity(_units("Bq/m³, pCi/L")),
    "reactive_energy": Quantity(_units("varh, kvarh"), _METER),
    "reactive_power": Quantity(_units("mvar, var, kvar")),
    "signal_strength": Quantity(_units("dB, dBm")),
    "sound_pressure": Quantity(_units("dB, dBA")),
    "speed": Quantity(_SPEED + _RAINFALL),
    "sulphur_dioxide": Quantity(_units("ppb, μg/m³")),
    "temperature": _TEMPERATURE,
    "temperature_delta": _TEMPERATURE,
    "volatile_organic_compounds": Quantity(_units("μg/m³, mg/m³")),
    "volatile_organic_compounds_parts": Quantity(_units("ppb, ppm")),
    "voltage": Quantity(_units("μV, mV, V, kV, MV")),
    "volume": Quantity(_VOLUME, _METER),
    "volume_flow_rate": Quantity(
        _units("mL/s, L/s, L/min, L/h, m³/s, m³/min, m³/h, ft³/min, gal/min, gal/h, gal/d")
    ),
    "volume_storage": Quantity(_VOLUME),
    "water": Quantity(_units("L, m³, gal, ft³, CCF, MCF"), _METER),
    "weight": Quantity(_units("μg, mg, g, kg, oz, lb, st"), _ANY),
    "wind_direction": Quantity(("°",), (ANGLE,)),
    "wind_speed": Quantity(_SPEED),
}

BINARY_SENSOR_CLASSES = _units(
    "battery, battery_charging, carbon_monoxide, cold, connectivity, door, garage_door, gas, "
    "glass_break, heat, light, lock, moisture, motion, moving, occupancy, opening, plug, power, "
    "presence, problem, running, safety, smoke, sound, tamper, update, vibration, window"
)
SWITCH_CLASSES = ("outlet", "switch")
TEXT_CLASSES = ("date", "enum", "timestamp", "uptime")

# Only what release 2025.4 takes as well, and only units that leave no doubt. K is missing because
# it is usually a difference, which Home Assistant would convert to about -270 °C.
CLASS_OF_UNIT = {
    unit: device_class
    for device_class, units in {
        "apparent_power": "VA",
        "current": "mA, A",
        "distance": "mm, cm, m, km, in, ft",
        "duration": "ms, s, min, h, d",
        "energy": "mWh, Wh, kWh, MWh, GWh, MJ, GJ",
        "frequency": "Hz, kHz, MHz, GHz",
        "illuminance": "lx",
        "irradiance": "W/m²",
        "power": "mW, W, kW, MW, GW",
        "pressure": "Pa, hPa, kPa, mbar, bar, mmHg, inHg, psi",
        "reactive_power": "var",
        "signal_strength": "dBm",
        "speed": "mm/s, m/s, km/h",
        "temperature": "°C, °F",
        "voltage": "mV, V, kV, MV",
        "volume_flow_rate": "mL/s, L/min, m³/h, ft³/min, gal/min",
        "weight": "kg, lb",
    }.items()
    for unit in _units(units)
}
OTHER_METER_UNITS = _units("varh, kvarh, Mvarh, VAh, kVAh, MVAh")


def usual_spelling(unit: str) -> str:
    """Spell a unit as the tables do. Users may type the micro sign, and VAr for var."""
    return unit.replace("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}").replace("VAr", "var")


_WITH_MICRO_SIGN = _units("μS/cm, μV, μg/m³, μg, μs")


def announced_spelling(unit: str) -> str:
    """Spell the unit of a device class so that as many releases as possible accept it.

    Release 2025.4 knows only the micro sign. Later ones know the Greek letter, and take the micro
    sign for it in just those units that they had before.
    """
    usual = usual_spelling(unit)
    if usual in _WITH_MICRO_SIGN:
        return usual.replace("\N{GREEK SMALL LETTER MU}", "\N{MICRO SIGN}")
    return usual

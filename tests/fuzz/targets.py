"""The list of fuzz targets. A target's module is imported late, for atheris to instrument it."""

PROTOCOLS = ("pbus", "tokenbus", "spiral", "serialpower", "pqm")
FILES = ("site_files", "point_lists", "uploads", "picaxe_programs", "captures")
NETWORK = ("modbus", "modbus_rtu", "commands")
SPARKPLUG = ("sparkplug_hub", "sparkplug_edge")
NAMES = (*PROTOCOLS, *FILES, *NETWORK, *SPARKPLUG)


def target(name):
    """Return the function that takes an input, and the seeds."""
    from tests.fuzz import files, network, sparkplug, wire

    if name in PROTOCOLS:
        return wire.target(name)
    if name in SPARKPLUG:
        return getattr(sparkplug, name)()
    return getattr(files if name in FILES else network, name)()

"""The list of fuzz targets. A target's module is imported late, for atheris to instrument it."""

PROTOCOLS = ("pbus", "tokenbus", "spiral", "serialpower", "pqm")
FILES = ("site_files", "point_lists", "uploads", "picaxe_programs", "captures")
NETWORK = ("modbus", "modbus_rtu", "commands")
NAMES = (*PROTOCOLS, *FILES, *NETWORK)


def target(name):
    """Return the function that takes an input, and the seeds."""
    from tests.fuzz import files, network, wire

    if name in PROTOCOLS:
        return wire.target(name)
    return getattr(files if name in FILES else network, name)()

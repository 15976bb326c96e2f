"""A ZIP file for a bug report. It is made from the loaded site, so no file is copied into it."""

import json
import platform
import zipfile
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from bridge import __version__
from bridge.cli.doctor.result import Result
from bridge.config.plan import Plan
from bridge.model import UserError
from bridge.service.operations.bus_export import describe_bus


def write_bundle(path: Path, plan: Plan | None, results: Sequence[Result]) -> None:
    """`plan` is None if the site does not load."""
    packages = sorted(f"{each.name} {each.version}" for each in metadata.distributions())
    system = [f"Fieldbridge {__version__}", f"Python {platform.python_version()}"]
    files = {
        "doctor.txt": "\n".join(map(str, results)),
        "versions.txt": "\n".join([*system, platform.platform(), "", *packages]),
    }
    if plan:
        buses = {bus.key: describe_bus(bus) for bus in plan.buses}
        files["site.json"] = json.dumps({"outputs": list(plan.outputs), "buses": buses}, indent=1)
    try:
        with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as bundle:
            for name, text in files.items():
                bundle.writestr(name, f"{text}\n".encode(errors="replace"))
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from error

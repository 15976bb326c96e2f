"""Programs that some tests need and that pip does not install."""

import os
import shutil
from pathlib import Path

import pytest

PEERS = Path(__file__).parents[2] / ".peers"
"""Where .ci/run puts the peers that are no system packages."""


def missing(reason):
    """Skip the test; or fail it where every peer should be present."""
    if os.environ.get("FIELDBRIDGE_REQUIRE_PEERS"):
        pytest.fail(reason)
    pytest.skip(reason)


def need(program):
    """The path of a program."""
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", str(PEERS / "bin")])
    return shutil.which(program, path=path) or missing(f"{program} is not installed")

import itertools

import pytest

from tests.interop.commands.devices import DEVICES
from tests.interop.commands.lines import LINES
from tests.interop.commands.rig import Site


@pytest.fixture(scope="module", params=itertools.product(DEVICES, LINES), ids="-".join)
def running_site(request, tmp_path_factory):
    """One bridge for each bus and kind of port."""
    bus, kind = request.param
    directory, device = tmp_path_factory.mktemp("site"), DEVICES[bus]()
    with LINES[kind](device, directory) as line, Site(directory, device, line) as site:
        yield site


@pytest.fixture
def site(running_site):
    """The bridge in good order, and a device that has received nothing yet."""
    running_site.line.mend()
    running_site.wait_until_served()
    running_site.flush()
    for values in running_site.device.received.values():
        values.clear()
    start = len(running_site.bridge.lines)
    yield running_site
    print("\n".join(running_site.bridge.lines[start:]))  # pytest shows it if the test has failed.

"""The cache of a large site's points notices every input, and holds no secret."""

import os
import pickle
import zlib
from unittest import mock

import pytest

from adapters.pbus.adapter import PbusAdapter
from bridge.config.load import load_site
from bridge.config.parsing.diagnostics import SiteError
from bridge.config.planning import buses
from bridge.service import plan_cache

SITE = """\
version: 1
modbus: {listen: '127.0.0.1:5020', word_order: '${ORDER:-ABCD}'}
mqtt:
  url: mqtt://127.0.0.1
  username: plant
  password: written-secret
http:
  listen: 127.0.0.1:9100
  token: ${TOKEN}
buses:
  furnace:
    protocol: pbus
    port: /dev/null
    baud: ${BAUD:-19200}
    devices:
      das:
        address: 5
        unit_id: 1
        poll: 0s
        points: &shared
          # Überwachung, °C
          level: {source: adc.0, register: 0, scale: 0.1, name: Tank #2
          }
          double:
            formula: level * 2
            states: {0: empty}
      kiln: {address: 6, unit_id: 2, poll: 1h, points: *shared}
      listed: {address: 7, poll: 1h, points: list.csv}
      profiled:
        profile: profile.yaml
        address: 8
        points:
          out: {source: dac, writable: true}
"""
FILES = {
    "site.yaml": SITE,
    "list.csv": "point,source,scale\na,adc.1,2\n",
    "profile.yaml": "version: 1\npoints:\n  b: {source: adc.2, scale: 3}\npoll: 1h\n",
}


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(plan_cache, "FEWEST_POINTS", 1)
    monkeypatch.setenv("TOKEN", "a-secret-from-a-variable")
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path / "site.yaml"


def cache_of(site):
    return site.parent / "state" / "plan-cache"


def is_from_the_cache(site):
    """Either way, the plan is the one that a plain load gives."""
    with mock.patch.object(buses, "plan_point", wraps=buses.plan_point) as planning:
        plan = plan_cache.load_site_quickly(site)
    assert plan == load_site(site)
    return not planning.called


def edit(path, old, new):
    """The size and the time stay as they were, if they can."""
    before = path.stat()
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_the_second_start_plans_no_point_and_gives_the_same_plan_and_warnings(site):
    assert [is_from_the_cache(site) for _ in range(3)] == [False, True, True]
    assert any("# after a space" in each.message for each in load_site(site).warnings)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("site.yaml", "0.1", "0.2"), ("list.csv", ",2", ",4"), ("profile.yaml", ": 3", ": 5")],
)
def test_a_change_to_any_file_is_noticed(site, name, old, new):
    is_from_the_cache(site)
    edit(site.with_name(name), old, new)
    assert [is_from_the_cache(site) for _ in range(2)] == [False, True]


@pytest.mark.parametrize(("name", "value"), [("ORDER", "CDAB"), ("BAUD", "1200")])
def test_a_variable_that_reaches_a_point_is_noticed(site, monkeypatch, name, value):
    is_from_the_cache(site)
    before = load_site(site).buses[0].devices
    monkeypatch.setenv(name, value)
    assert load_site(site).buses[0].devices != before
    assert not is_from_the_cache(site)


def test_another_version_of_an_adapter_is_noticed(site):
    is_from_the_cache(site)
    with mock.patch.object(PbusAdapter, "event_types", return_value=["new"]):
        assert not is_from_the_cache(site)


def test_another_release_is_noticed(site):
    is_from_the_cache(site)
    with mock.patch("bridge.__version__", "9"):
        assert not is_from_the_cache(site)


def test_logins_are_read_anew_and_are_not_in_the_cache(site, monkeypatch):
    is_from_the_cache(site)
    header, _, body = cache_of(site).read_bytes().partition(b"\n")
    assert b"adc.0" in zlib.decompress(body)
    assert b"secret" not in header + zlib.decompress(body)

    monkeypatch.setenv("TOKEN", "another-secret-of-some-length")
    assert is_from_the_cache(site)
    monkeypatch.delenv("TOKEN")
    with pytest.raises(SiteError, match="TOKEN is not set"):
        plan_cache.load_site_quickly(site)


@pytest.mark.parametrize(
    "changes",
    [
        [("scale: 0.1", "unit: '${TOKEN}'")],
        [("scale: 0.1", "scale: &seven 7"), ("address: 7", "address: *seven")],
    ],
    ids=["a variable in a point", "an anchor in a point that a device uses"],
)
def test_a_site_whose_points_cannot_stand_alone_leaves_no_cache(site, changes):
    is_from_the_cache(site)
    for change in changes:
        edit(site, *change)
    assert not is_from_the_cache(site)
    assert not cache_of(site).exists()


def test_text_with_line_separators_of_its_own_still_loads(site):
    edit(site, "scale: 0.1", f"unit: '{chr(0x2028) * 9}'")
    assert not is_from_the_cache(site)


def test_a_damaged_cache_costs_only_time(site):
    is_from_the_cache(site)
    sound = cache_of(site).read_bytes()
    flipped = [sound[:at] + bytes([sound[at] ^ 4]) + sound[at + 1 :] for at in (3, 200, -9)]
    for damaged in (b"", sound[:-1], sound[:150], *flipped):
        cache_of(site).write_bytes(damaged)
        assert not is_from_the_cache(site)


def test_a_cache_cannot_run_code(site):
    class Planted:
        def __reduce__(self):
            return os.mkdir, (str(site.with_name("made")),)

    is_from_the_cache(site)
    header = cache_of(site).read_bytes().partition(b"\n")[0]
    cache_of(site).write_bytes(header + b"\n" + zlib.compress(pickle.dumps(Planted())))
    assert not is_from_the_cache(site)
    assert not site.with_name("made").exists()


def test_the_cache_follows_state_dir(site):
    edit(site, "buses:", "state_dir: '${STATE:-elsewhere}'  # not beside the site\nbuses:")
    assert [is_from_the_cache(site) for _ in range(2)] == [False, True]
    assert site.with_name("elsewhere").joinpath("plan-cache").exists()

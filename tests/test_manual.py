"""The manual's links lead somewhere, the files that it names exist, and its recipes work."""

import re
import textwrap
from pathlib import Path

import pytest

from bridge.config.load import load_site
from bridge.core.points.scaling import from_raw

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SITE = """version: 1
modbus: {}
buses:
  bus:
    protocol: pbus
    port: /dev/serial/by-id/bus
    devices:
      node:
        address: 1
        unit_id: 1
        points:
"""


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_links_and_paths_lead_somewhere(page):
    text, broken = page.read_text("utf-8"), []
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{file}#{anchor}")
    paths = re.findall(r"`((?:bridge|adapters|tests|mappings|deploy)/[\w/.-]+)`", text)
    assert broken + [path for path in paths if not (ROOT / path).exists()] == []


def test_the_recipes_load_and_a_broken_wire_is_invalid(tmp_path):
    blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/recipes.md").read_text("utf-8"), re.S)
    (tmp_path / "site.yaml").write_text(SITE + textwrap.indent("".join(blocks), " " * 10))
    plan = load_site(tmp_path / "site.yaml")
    pressure = plan.buses[0].devices[0].points[0]
    assert plan.warnings == ()
    assert [from_raw(pressure, raw) for raw in (0, 730, 819, 2457, 4095)] == [None, None, 0, 5, 10]

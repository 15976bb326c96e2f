"""Point lists with a plant's own headings and notation, and YAML that says the same."""

import openpyxl
import pytest
from openpyxl.styles import Font

from bridge.config.load import load_site
from bridge.config.parsing.diagnostics import SiteError

SITE = """\
version: 1
modbus: {}
buses:
  furnace:
    protocol: PBUS
    port: /dev/serial/by-id/furnace
    devices:
      das:
        address: 5
        unit_id: 1
"""
ROWS = [
    ["Tag", "Device", "Description", "Channel", "Address", "Type", "Access", "Range", "Drawing"],
    ["TT-101", "Furnace 1", "Zone #1", "adc.0", "40001", "REAL", "R", "0-400", "E-17"],
    ["TT-201", "Furnace 2", "Not ours", "adc.0", "40001", "REAL", "R", "0-400", "E-18"],
    ["SC-102", "Furnace 1", "Power", "dac", "40011", "WORD", "R/W", "", "E-17"],
    ["XS-103", "Furnace 1", "Online", "link.online", "00002", "BOOL", "RO", "", ""],
]
BLOCK = """\
        point_list:
          file: %s
          columns: {point: Tag, source: Channel, name: Description, register: Address,
                    type: Type, writable: Access, valid: Range}
          where: {Device: furnace 1}
          addresses: reference
"""
AS_YAML = """\
        points:
          TT-101: {name: "Zone #1", source: adc.0, register: 0, type: REAL, valid: 0-400}
          SC-102: {name: Power, source: dac, register: 10, type: WORD, writable: yes}
          XS-103: {name: Online, source: link.online, bit: 1, writable: RO}
"""
EXPECTED = {
    "tt_101": ("Zone #1", (0, "float32"), None, False, (0, 400)),
    "sc_102": ("Power", (10, "uint16"), None, True, None),
    "xs_103": ("Online", None, 1, False, None),
}


@pytest.fixture
def load(tmp_path):
    def loaded(block, rows=(), edit=None):
        (tmp_path / "list.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        if edit:
            edit(book.active)
        book.save(tmp_path / "list.xlsx")
        (tmp_path / "site.yaml").write_text(SITE + block)
        return load_site(tmp_path / "site.yaml")

    return loaded


def points(plan):
    return {point.key: point for point in plan.buses[0].devices[0].points}


def essence(plan):
    return {
        key: (
            p.name,
            p.registers and (p.registers.address, p.registers.type),
            p.bit,
            p.writable,
            p.valid,
        )
        for key, p in points(plan).items()
    }


def warnings(plan):
    return "\n".join(map(str, plan.warnings))


def errors(load, *arguments):
    with pytest.raises(SiteError) as error:
        load(*arguments)
    return [each for each in error.value.findings if not each.warning]


@pytest.mark.parametrize("block", [BLOCK % "list.csv", BLOCK % "list.xlsx", AS_YAML])
def test_tags_plc_types_access_ranges_and_references_are_understood(load, block):
    plan = load(block, ROWS)
    assert (essence(plan), warnings(plan)) == (EXPECTED, "")


@pytest.mark.parametrize(("counting", "address"), [("one_based", 6), ("zero_based", 7)])
def test_plain_addresses_count_as_the_site_says(load, counting, address):
    block = f"        point_list: {{file: list.csv, addresses: {counting}}}\n"
    plan = load(block, [["point", "source", "register"], ["a", "adc.0", 7]])
    assert points(plan)["a"].registers.address == address


def test_foreign_headings_get_one_message_whose_block_loads_and_guesses_no_scale(load):
    rows = [["Tag", "Channel", "Address", "Scale"]]
    rows += [[f"PT-{n}", "adc.1", 40001 + 2 * n, 10] for n in range(300)]
    (finding,) = errors(load, "        points: list.csv\n", rows)
    point = points(load(finding.detail + "\n", rows))["pt_2"]
    assert (point.registers.address, point.scale, point.registers.scale) == (4, 1, 1)
    assert "# scale: Scale" in finding.detail


def test_many_rows_with_one_mistake_give_one_message(load):
    rows = [["point", "source", "type"], *([f"p{n}", "adc.1", "ANALOG"] for n in range(300))]
    (finding,) = errors(load, "        points: list.csv\n", rows)
    assert "ANALOG" in finding.message


def test_two_tags_that_become_one_key_are_refused(load):
    rows = [["point", "source"], ["TT-101", "adc.0"], ["TT 101", "adc.1"]]
    (finding,) = errors(load, "        points: list.csv\n", rows)
    assert "both become the key" in finding.message


LIMITS = [
    ["point", "source", "unit", "writable", "min", "max"],
    ["valve", "dac", "%", "yes", 0.2, 0.8],
    ["level", "adc.0"],
]


def test_cells_that_show_percent_mean_percent_and_a_released_list_is_warned(load):
    def as_percent(sheet):
        sheet["E2"].number_format = sheet["F2"].number_format = "0%"

    valve = points(load("        point_list: {file: list.xlsx}\n", LIMITS, as_percent))["valve"]
    assert (valve.min, valve.max) == (20, 80)
    plan = load("        points: list.xlsx\n", LIMITS, as_percent)
    assert points(plan)["valve"].max == 0.8
    assert "shows '80%' but holds 0.8" in warnings(plan)


@pytest.mark.parametrize(("key", "is_kept"), [("point_list", False), ("points", True)])
def test_a_row_that_is_struck_out_is_never_passed_in_silence(load, key, is_kept):
    def strike(sheet):
        for cell in sheet[2]:
            cell.font = Font(strike=True)

    plan = load(f"        {key}: list.xlsx\n", LIMITS, strike)
    assert ("valve" in points(plan)) is is_kept
    assert "'valve' is struck out" in warnings(plan)


def test_a_column_of_addresses_that_is_called_offset_gets_a_warning(load):
    rows = [["point", "source", "Offset"], *([f"p{n}", f"adc.{n}", 2 * n] for n in range(4))]
    assert "seems to hold addresses" in warnings(load("        points: list.csv\n", rows))

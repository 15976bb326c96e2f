"""Point lists, as spreadsheets save them."""

import datetime
import io
import zipfile

import openpyxl
import pytest

from bridge.config.load import load_site
from bridge.config.parsing.diagnostics import SiteError

SITE = """\
version: 1
buses:
  furnace:
    protocol: pbus
    port: /dev/ttyUSB0
    devices:
      das:
        address: 5
        unit_id: 1
        points: {}
"""
AS_YAML = """
          heater: {name: "Heater, main", source: adc.4, scale: 0.0098, offset: -2.5, unit: °C,
                   register: 0, valid: [0, 50.5]}
          half: {formula: heater / 2, register: 1200, type: int16}
          level: {source: dac, register: 1000, word_order: CDAB, writable: true}
"""
ROWS = [
    "point name source formula scale offset unit register type word_order writable valid".split(),  # noqa: SIM905
    ["heater", "Heater, main", "adc.4", None, 0.0098, -2.5, "°C", 0, None, None, None, "0..50.5"],
    ["half", None, None, "heater / 2", None, None, None, 1200, "int16"],
    ["level", None, "dac", None, None, None, None, 1000, None, "CDAB", True],
]
CLEAN = """\
point,name,source,formula,scale,offset,unit,register,type,word_order,writable,valid
heater,"Heater, main",adc.4,,0.0098,-2.5,°C,0,,,,"[0, 50.5]"
half,,,heater / 2,,,,1200,int16,,,
level,,dac,,,,,1000,,CDAB,true,
"""
GERMAN = """\
sep=;
Messstellen Ofen 2;;;;;;;;;;;
;;;;;;;;;;;
POINT;Name;Source;Formula;Scale;Offset;Unit;Register;Type;Word Order;Writable;Valid;Notes
Heater;Heater, main;ADC.4;;0,0098;\u22122,5;°C;0;;;FALSCH;"0; 50,5";check in spring
;;;;;;;;;;;
 half ;;;Heater / 2;;;;1.200,00;INT16;;;
# spare;;adc.7
level;;dac;;;;;1 000;;cdab;WAHR;
"""


@pytest.fixture
def load(tmp_path):
    def load(data, name="points.csv"):
        (tmp_path / name.split("#")[0]).write_bytes(
            data.encode() if isinstance(data, str) else data
        )
        (tmp_path / "site.yaml").write_text(SITE.format(name))
        return load_site(tmp_path / "site.yaml").buses[0].devices[0].points

    return load


@pytest.fixture
def expected(tmp_path):
    (tmp_path / "clean.yaml").write_text(SITE.format(AS_YAML))
    return load_site(tmp_path / "clean.yaml").buses[0].devices[0].points


def workbook(*sheets, edit=lambda sheet: None):
    book = openpyxl.Workbook()
    book.active.append(["A cover sheet, with no list"])
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"List {number}")
        for row in rows:
            sheet.append(row)
        edit(sheet)
    book.save(file := io.BytesIO())
    return file.getvalue()


def repacked(data, change):
    with zipfile.ZipFile(io.BytesIO(data)) as old:
        with zipfile.ZipFile(
            file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as new:
            for name in old.namelist():
                new.writestr(name, change(name, old.read(name)))
        return file.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace("\n", "\r").encode("utf-16-le"),
        CLEAN.replace("\n", ",\n").replace('",', '" ,'),
        GERMAN.encode("utf-8-sig"),
        GERMAN.replace("sep=;\n", "").replace(";", "\t").replace('"0\t', '"0;').encode("utf-16"),
    ],
)
def test_a_csv_file_gives_what_the_yaml_gives(load, expected, data):
    assert load(data) == expected


def test_a_workbook_gives_what_the_yaml_gives(load, expected):
    assert load(workbook([["Furnace 2"], [], *ROWS, [], [None, " "]]), "points.xlsx") == expected


def test_of_several_lists_in_a_workbook_one_must_be_named(load, expected):
    data = workbook(ROWS[:2], ROWS)
    assert load(data, "points.xlsx#list 1") == expected
    with pytest.raises(SiteError, match=r"several sheets are point lists \(List 0, List 1\)"):
        load(data, "points.xlsx")


def test_a_cell_s_formula_gives_its_saved_result(load, expected):
    data = workbook(ROWS, edit=lambda sheet: sheet.cell(3, 8, "=H4+200"))
    with pytest.raises(SiteError, match="xlsx:3: register: the cell's formula has no saved result"):
        load(data, "points.xlsx")
    saved = repacked(
        data,
        lambda name, xml: xml.replace(b"<v />", b"<v>1200</v>").replace(b"<v></v>", b"<v>1200</v>"),
    )
    assert load(saved, "points.xlsx") == expected


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda sheet: sheet.cell(2, 5, datetime.date(2026, 5, 1)), ":2: scale: .* a date"),
        (lambda sheet: sheet.cell(2, 2, "#REF!"), ":2: name: the cell shows the error #REF!"),
    ],
)
def test_a_cell_that_a_spreadsheet_has_spoilt_is_named(load, edit, message):
    with pytest.raises(SiteError, match=message):
        load(workbook(ROWS, edit=edit), "points.xlsx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("point;source;scale\na;adc.0;1,250\n", ":2: scale: 1,250 can be read in two ways"),
        ("point;source;scale\na;adc.0;0,5\nb;adc.1;1.250\n", ":3: scale: 1.250 can be read in two"),
        ('point,source,scale\na,adc.0,"1,250"\n', ":2: scale: 1,250 can be read in two ways"),
        ("point,source,scale,offset\na,adc.0,1,5,\nb,adc.1,1,2\n", ":2: this row has more cells"),
        ("point;source;formula\na;adc.0\nb;;max(a, 0,5)\n", ":3: formula: write decimals with a p"),
        ("point,source,scal\na,adc.0,2\n", ":1: unknown column 'scal'; did you mean scale?"),
        ("point,source,source\na,adc.0,adc.1\n", ":1: there are two columns named source"),
        ("point,source,\na,adc.0,V\n", ":2: column 3: 'V' is in a column without a heading"),
        ("point,source\na,adc.0\nA,adc.1\n", ":3: duplicate point 'a': also in row 2"),
        ("point,source\n,adc.0\n", ":2: this row has no key"),
        ('point,source\na,"adc.0\nb,adc.1\n', ":2: a quote in this row"),
        ("title\n\npoint,source\n\na,adc.9\n", ":5: a: unknown source"),
        ("point\na\n", ":1: no header"),
        (b"\xd0\xcf\x11\xe0 old", ":1: this is an old or encrypted workbook"),
        (b"PK\x03\x04 cut off", ":1: this is no readable XLSX"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named_with_its_row(load, text, message):
    with pytest.raises(SiteError) as caught:
        load(text)
    assert f"points.csv{message}" in str(caught.value)


def test_other_numbers_settle_what_a_comma_means(load):
    points = load("point;source;scale\na;adc.0;1,250\nb;adc.1;0,5\n")
    assert [point.scale for point in points] == [1.25, 0.5]


def test_a_cell_is_text_and_nothing_else(load):
    points = load("point,source,name\na,adc.0,${HOME}\nb,adc.1,null\n")
    assert [point.name for point in points] == ["${HOME}", "null"]


def test_a_workbook_that_expands_without_bound_is_refused(load):
    data = repacked(workbook(ROWS), lambda name, xml: xml + b" " * 210_000_000 * ("sheet2" in name))
    with pytest.raises(SiteError, match="unpacks to more than 200 MiB"):
        load(data, "points.xlsx")

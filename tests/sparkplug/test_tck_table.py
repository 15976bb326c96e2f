"""`tck_table.txt` maps each statement of the specification to a test, or to why it has none."""

from pathlib import Path

HERE = Path(__file__).parent
STATEMENTS_IN_THE_SPECIFICATION = 299


def groups():
    _, *blocks = (HERE / "tck_table.txt").read_text().split("\n\n")
    return {head: rest.split() for head, rest in (block.split("\n", 1) for block in blocks)}


def test_the_table_has_every_statement_once():
    ids = [each for group in groups().values() for each in group]
    assert len(ids) == len(set(ids)) == STATEMENTS_IN_THE_SPECIFICATION


def test_every_test_that_the_table_names_exists():
    tests = [head.split("::") for head in groups() if "::" in head]
    assert tests
    for file, name in tests:
        assert f"\ndef {name}(" in (HERE / file).read_text(), name

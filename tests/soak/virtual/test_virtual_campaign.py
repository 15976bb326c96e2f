"""A short run of the campaign on virtual time, and the proof that it can fail."""

import pytest

from tests.soak import site
from tests.soak.virtual.episode import run_episode
from tests.soak.virtual.faults import KINDS
from tests.soak.virtual.planted import BUGS


def test_two_episodes_have_every_fault_judge_every_bus_and_find_nothing():
    first, second = run_episode(3), run_episode(6)
    verdict = first.verdict + second.verdict
    assert verdict.violations == []
    assert (first.faults + second.faults).keys() == KINDS.keys()
    assert all(verdict.judged["values on modbus", bus] > 100 for bus in site.BUSES)
    writable = (site.PBUS, site.SPIRAL, site.SERIALPOWER)
    assert all(verdict.judged["writes carried out", bus] > 100 for bus in writable)


def test_a_seed_replays_exactly():
    first, again, other = (run_episode(seed, faults=30).digest for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("name", BUGS)
def test_a_planted_bug_is_caught_by_its_rule(name):
    def is_caught(seed):
        with BUGS[name].plant():
            violations = run_episode(seed, faults=60).verdict.violations
        return BUGS[name].rule in {each.rule for each in violations}

    assert any(map(is_caught, range(3, 30)))

import pytest

from adapters.tokenbus import TokenBusAdapter, sources
from bridge.model import Duration, UnknownSource
from tests.adapters.tokenbus.benches import bus_of


@pytest.mark.parametrize(
    ("mode", "settings", "words", "warning"),
    [
        ("master", {"poll": Duration(10)}, "little room for a lost round", True),
        ("listen", {"poll": Duration(300)}, "no energy, power or voltage", True),
        ("master", {"poll": Duration(300), "max_load": 0.04}, "no voltage can be", True),
        ("base_station", {"sample_interval": Duration(300)}, "no energy, power", True),
        ("master", {"sample_interval": Duration(4)}, "no effect unless", True),
        ("master", {"poll": Duration(0.5)}, "poll less often", False),
        ("listen", {"poll": Duration("inf")}, "cannot be never", False),
        ("master", {"timeout": Duration(0)}, "longer than 0s", False),
        ("master", {"average_over": Duration(7200)}, "1h at most", False),
        ("base_station", {"run_timeout": Duration(1200)}, "until its power is cycled", False),
    ],
)
def test_a_mistake_is_named(mode, settings, words, warning):
    (problem,) = TokenBusAdapter().review(bus_of(mode, **settings))
    assert words in problem.message
    assert problem.warning == warning


@pytest.mark.parametrize(("mode", "baud"), [("base_station", 9600), ("master", 115_200)])
def test_the_defaults_suit_sixteen_stations(mode, baud):
    bus = bus_of(mode, range(1, 17))
    assert not list(TokenBusAdapter().review(bus))
    assert bus.settings.line().baud == baud


def test_what_a_mode_cannot_see_is_absent():
    def names(mode):
        return {metric.name for metric in TokenBusAdapter().metrics(bus_of(mode))}

    assert names("listen") - names("master") == {"misaddressed_tokens_total"}
    assert "nacks_total" in names("master") - names("base_station")


def test_frequency_is_offered_only_raw():
    with pytest.raises(UnknownSource, match=r"use a\.raw\.frequency"):
        sources.describe("a.frequency")

"""The fuzz targets take their own seeds, so a change that breaks one is seen without atheris."""

import logging

import pytest

from tests.fuzz.targets import NAMES, target


@pytest.mark.parametrize("name", NAMES)
def test_a_target_takes_its_seeds_whole_and_cut_short(name):
    try:
        run, seeds = target(name)
        assert seeds
        for seed in seeds:
            run(seed)
            run(seed[: len(seed) // 2])
    finally:
        logging.disable(logging.NOTSET)

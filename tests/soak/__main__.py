"""`python -m tests.soak`."""

import argparse
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.soak import report, schedule, setups
from tests.soak.breakages import BREAKAGES
from tests.soak.bridge_process import ROOT
from tests.soak.campaign import Campaign
from tests.soak.checker.verdict import Violation
from tests.support.peers import need

FIRST_RELEASE = "c0024a5"


def _first_release(directory: Path) -> Path:
    code = directory / FIRST_RELEASE
    code.mkdir()
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=code, check=True)
    return code


def main() -> int:
    parser = argparse.ArgumentParser("python -m tests.soak", description="Run the fault campaign.")
    parser.add_argument("--minutes", type=int, default=30, help="one round a minute (default: 30)")
    parser.add_argument("--seed", type=int, default=1, help="decides the plant and its faults")
    parser.add_argument(
        "--break",
        dest="breakages",
        action="append",
        default=[],
        choices=[str(rule) for rule in BREAKAGES],
        metavar="RULE",
        help="break the bridge on purpose, so that it violates this rule: %(choices)s",
    )
    parser.add_argument(
        "--first-release",
        action="store_true",
        help=f"run the bridge of commit {FIRST_RELEASE}, in which the campaign must find faults",
    )
    options = parser.parse_args()
    if options.minutes < 1:
        parser.error("--minutes must be 1 or more")
    try:
        need("mosquitto")
    except (pytest.skip.Exception, pytest.fail.Exception) as missing:
        parser.error(str(missing))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    directory = Path(tempfile.mkdtemp(prefix="fieldbridge-soak-"))
    setup = setups.in_real_time(options.seed)
    code = ROOT
    if options.first_release:
        setup, code = setup._replace(is_first_release=True), _first_release(directory)
    campaign = Campaign(directory, options.seed, setup, options.breakages, code=code)
    told: set[Violation] = set()

    def progress() -> None:
        news = [each for each in campaign.verdict.violations if each not in told]
        told.update(news)
        print(report.progress(campaign), *report.violations(campaign, news), sep="\n", flush=True)

    print(
        f"{options.minutes} minutes with seed {options.seed}, in {directory}\n{setup}", flush=True
    )
    try:
        verdict = campaign.run(schedule.rounds(options.seed, setup, options.minutes), progress)
    except KeyboardInterrupt:
        print(f"Interrupted. The bridge's log and the journal are in {directory}")
        return 130
    print(*report.lines(campaign), sep="\n")
    if verdict.violations:
        print(f"The bridge's log and the journal are in {directory}")
        return 1
    shutil.rmtree(directory)
    return 0


sys.exit(main())

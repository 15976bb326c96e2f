"""`python -m tests.fuzz [--seconds N] [TARGET...]`. Corpora and finds are kept in build/fuzz."""

import argparse
import logging
import re
import subprocess
import sys
from pathlib import Path

import atheris

from tests.fuzz.targets import NAMES, target

BUILD = Path(__file__).parents[2] / "build" / "fuzz"


def _fuzz(name: str, seconds: int) -> None:
    """libFuzzer ends the process, so each target gets its own."""
    with atheris.instrument_imports(include=["bridge", "adapters"]):
        from bridge.config import registry

        registry.adapters()
        logging.disable()
        run, seeds = target(name)
    corpus = BUILD / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    limits = [f"-max_total_time={seconds}", "-timeout=25", "-max_len=8192"]
    atheris.Setup([name, str(corpus), *limits, f"-artifact_prefix={corpus}-"], lambda d: run(d))
    atheris.Fuzz()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help=", ".join(NAMES))
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.targets) - set(NAMES):
        parser.error(f"no target {', '.join(unknown)}")
    if options.here:
        _fuzz(options.targets[0], options.seconds)
    failures = 0
    for name in options.targets or NAMES:
        command = [
            sys.executable,
            "-m",
            "tests.fuzz",
            "--here",
            f"--seconds={options.seconds}",
            name,
        ]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if last := re.search(r"#(\d+)\s+DONE\s+cov: (\d+)", done.stderr):
            print(f"{name:16} {int(last[1]):10,} inputs, {last[2]:>5} edges, no find", flush=True)
        else:
            failures += 1
            print(f"{name:16} FAILED\n{done.stdout[-3000:]}\n{done.stderr[-400:]}", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

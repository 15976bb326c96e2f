"""`python -m tests.fuzz [--seconds N] [TARGET...]`. Corpora and finds are kept in build/fuzz."""

import argparse
import logging
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import atheris

BUILD = Path(__file__).parents[2] / "build" / "fuzz"
PROTOCOLS = ("pbus", "tokenbus", "spiral", "serialpower", "pqm")
FILES = ("site_files", "point_lists", "uploads", "picaxe_programs", "captures")
NETWORK = ("modbus", "commands")


def _fuzz(name: str, seconds: int) -> None:
    """libFuzzer ends the process, so each target gets its own."""
    with atheris.instrument_imports(include=["bridge", "adapters"]):
        from bridge.config import registry
        from tests.fuzz import files, network, wire

        registry.adapters()
    logging.disable()
    module = files if name in FILES else network
    run, seeds = (partial(wire.target, name) if name in PROTOCOLS else getattr(module, name))()
    corpus = BUILD / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    limits = [f"-max_total_time={seconds}", "-timeout=25", "-max_len=8192"]
    atheris.Setup([name, str(corpus), *limits, f"-artifact_prefix={corpus}-"], lambda d: run(d))
    atheris.Fuzz()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help=", ".join((*PROTOCOLS, *FILES, *NETWORK)))
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.targets) - {*PROTOCOLS, *FILES, *NETWORK}:
        parser.error(f"no target {', '.join(unknown)}")
    if options.here:
        _fuzz(options.targets[0], options.seconds)
    failures = 0
    for name in options.targets or (*PROTOCOLS, *FILES, *NETWORK):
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

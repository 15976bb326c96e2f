"""Runs every benchmark, or those that are named."""

import importlib
import pkgutil
import sys

import benchmarks

modules = pkgutil.iter_modules(benchmarks.__path__)
known = [each.name for each in modules if not each.ispkg and not each.name.startswith("_")]
names, sys.argv[1:] = sys.argv[1:] or known, []
if unknown := set(names) - set(known):
    sys.exit(f"no benchmark {', '.join(unknown)}; there are {', '.join(known)}")
for name in names:
    print(f"\n== {name}", flush=True)
    importlib.import_module(f"benchmarks.{name}").main()

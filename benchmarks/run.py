"""Runs the benchmarks on one thread, and prints their tables. Times are processor time in ms.

python benchmarks/run.py [PART ...]
"""

from __future__ import annotations

import argparse
import importlib
import os

PARTS = {
    "yapss": "spectral_peers.beside_yapss",
    "maptor": "spectral_peers.beside_maptor",
    "waits": "waits.odes",
    "elements": "waits.elements",
    "fixed": "ode.fixed",
    "adaptive": "ode.adaptive",
    "warm": "ode.warm",
    "growth": "ode.growth",
    "large": "ode.large",
    "controllers": "ode.controllers",
    "phases": "phases.reference",
    "scaling": "phases.scaling",
    "elliptic": "elliptic.main",
    "paint": "paint.main",
    "opening": "paint.opening",
    "classroom": "classroom.main",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(PARTS)}")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"no part named {', '.join(unknown)}")
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[variable] = "1"  # before NumPy loads
    for part in chosen:
        module, name = PARTS[part].split(".")
        function = getattr(importlib.import_module(module), name)
        print(f"## {part}\n\n{function.__doc__}\n", flush=True)
        function()


if __name__ == "__main__":
    main()

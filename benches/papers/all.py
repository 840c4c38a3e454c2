"""Reruns the papers' experiments: prints the figures of docs/papers.md, and draws its pictures.

python benches/papers/all.py [TOPIC ...]
"""

import importlib
import sys

from histories import ROOT

TOPICS = ["icd", "sbo", "multigrid", "grouped", "optical"]

if __name__ == "__main__":
    out = ROOT / "docs" / "figures"
    out.mkdir(exist_ok=True)
    for topic in sys.argv[1:] or TOPICS:
        for name, value in importlib.import_module(topic).run(out).items():
            print(f"{topic}: {name}: {value:.3g}", flush=True)

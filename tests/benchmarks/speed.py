"""Sweeps per second, two chains on two cores, and start-up.

To compare with another sampler, give its milliseconds per sweep at n = 200 and at n = 1,000 as arguments.
"""

import contextlib
import sys
import tempfile
from pathlib import Path
from statistics import median

from tests.benchmarks.common import in_new_process, paper_problems, timed
from tests.pages import BLOCK

RUN = {"schedule": "joint", "draws": 10_000, "thin": 2, "warmup": 0}
EXAMPLE = BLOCK.search(Path("README.md").read_text(encoding="utf-8"))["code"]


def example_seconds(cache):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return in_new_process(EXAMPLE, NUMBA_CACHE_DIR=cache)[1]


def main(others):
    for index, (name, problem) in enumerate(paper_problems().items()):
        pairs = [(timed(*problem, **RUN)[1], timed(*problem, **RUN, chains=2, cores=2)[1]) for _ in range(5)]
        sweep = median(one for one, _ in pairs) / (RUN["draws"] * RUN["thin"])
        against = f", {others[index] / 1000 / sweep:.0f} times the other's speed" if others else ""
        both = median(two / one for one, two in pairs)
        print(f"{name}: {sweep * 1e6:.1f} us a sweep{against}; two chains take {both:.2f} times as long as one")
    with tempfile.TemporaryDirectory() as cache:
        for state in ("an empty", "a warm"):
            print(f"The README's example, from {state} cache: {example_seconds(cache):.0f} s")


if __name__ == "__main__":
    main([float(each) for each in sys.argv[1:]])

"""Sweeps per second, two chains on two cores, and start-up.

To compare with another sampler, give its milliseconds per sweep at n = 200 and at n = 1,000 as arguments.
"""

import sys
import tempfile
from statistics import median

from tests.benchmarks.common import in_new_process, paper_problems, timed

RUN = {"schedule": "joint", "draws": 10_000, "thin": 2, "warmup": 0}
TINY = (
    "import clic; model = clic.Model({v: clic.View(v) for v in 'xy'});"
    "fit = clic.sample(model, {v: [ord(v) * i % 17 / 3 for i in range(50)] for v in 'xy'}, draws=20, warmup=20)"
)


def main(others):
    for index, (name, problem) in enumerate(paper_problems().items()):
        pairs = [(timed(*problem, **RUN)[1], timed(*problem, **RUN, chains=2, cores=2)[1]) for _ in range(5)]
        sweep = median(one for one, _ in pairs) / (RUN["draws"] * RUN["thin"])
        against = f", {others[index] / 1000 / sweep:.0f} times the other's speed" if others else ""
        both = median(two / one for one, two in pairs)
        print(f"{name}: {sweep * 1e6:.1f} us a sweep{against}; two chains take {both:.2f} times as long as one")
    with tempfile.TemporaryDirectory() as cache:
        print(f"First compilation: {in_new_process(TINY, NUMBA_CACHE_DIR=cache)[1]:.1f} s")
        warm = median(in_new_process(TINY, NUMBA_CACHE_DIR=cache)[1] for _ in range(5))
        print(f"Import, sample and exit with a warm cache: {warm:.2f} s")


if __name__ == "__main__":
    main([float(each) for each in sys.argv[1:]])

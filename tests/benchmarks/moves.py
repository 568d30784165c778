"""Each step of the default schedule: its share of a sweep's time, and its moves' acceptance rates."""

import sys
import time

import numpy as np

from clic.engine.chain import Chain
from clic.engine.layout import make_layout
from clic.engine.metropolis import moves_table
from clic.engine.problem import make_problem
from clic.engine.runner import Runner
from clic.engine.start import start
from clic.model.inputs import select_tables
from clic.model.plan import make_plan
from clic_plugins.schedules import Default, SplitMerge
from tests.benchmarks.agreement import SETS, problem

WARMUP, SWEEPS = 700, 300


def seconds_from(state, plan, schedule):
    (chain := Chain(plan, schedule, warmup=10**9)).restore(state)
    runner = Runner(chain, make_layout(plan))
    runner.skip(chain.sweeps + 1)
    began = time.process_time()
    runner.skip(chain.sweeps + SWEEPS)
    return (time.process_time() - began) / SWEEPS


def main(names):
    for name in names or SETS:
        model, data = problem(name)
        plan = make_plan(model, select_tables(model, data))
        start(chain := Chain(plan, Default(), warmup=10**9), Default(), np.random.Generator(np.random.SFC64(1)), {})
        Runner(chain, make_layout(plan)).skip(WARMUP)
        state = chain.save()
        times = {"parameters and weights": (idle := seconds_from(state, plan, SplitMerge(1e-12)))}
        for step in Default().prepare(make_problem(plan))["steps"]:
            times[type(step).__name__] = seconds_from(state, plan, step) - idle
        shares = ", ".join(f"{step} {each / sum(times.values()):.0%}" for step, each in times.items())
        rates = ", ".join(f"{move} {rate:.2%}" for move, rate in moves_table([state])["rate"].items())
        print(f"{name}: {1e3 * sum(times.values()):.2f} ms a sweep; {shares}\n  accepted: {rates}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

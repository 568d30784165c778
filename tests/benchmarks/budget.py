"""How well the counted work of a sweep foretells its time, and so how long a run that never agrees would take."""

import sys
import time
import warnings

import numpy as np

import clic
from clic.defaults import rounds
from clic.model.inputs import select_tables
from clic.model.plan import make_plan
from clic.plugin import Schedule, resolve
from clic.run.workers import Job
from clic.store.header import Settings
from tests.benchmarks import labelled


def problem(name):
    """A reference set by name, or a number of entities in 21 groups, in two views of 40 columns."""
    if name in labelled.SETS:
        return labelled.problem(name)
    rng = np.random.default_rng(0)
    groups = rng.integers(21, size=int(name))
    data = {view: rng.normal(size=(21, 40))[groups] + rng.normal(size=(len(groups), 40)) for view in "ab"}
    return clic.Model({view: clic.View(view) for view in "ab"}), data


def seconds_a_sweep(plan):
    """Processor time, after a short warm-up."""
    sweeps = int(np.clip(0.4e9 / rounds.sweep_work(plan), 4, 300))
    job = Job(plan.model, plan.tables, resolve("default", Schedule), Settings(1, 3 * sweeps, 1, 1, 1), {})
    runner = job.runner(plan, 0, None)
    runner.advance(sweeps, np.inf)
    began = time.process_time()
    runner.advance(2 * sweeps, np.inf)
    return (time.process_time() - began) / sweeps


def main(names):
    warnings.simplefilter("ignore")
    print(f"{'':22} {'counted, ms':>12} {'taken, ms':>10} {'max_sweeps':>11} {'4 chains on 2 cores, s':>23}")
    for name in names:
        model, data = problem(name)
        plan = make_plan(model, select_tables(model, data))
        counted, taken, sweeps = rounds.sweep_work(plan) / 1e6, seconds_a_sweep(plan), rounds.affordable_sweeps(plan)
        print(f"{name:22} {counted:12.2f} {1000 * taken:10.2f} {sweeps:11,} {2 * sweeps * taken:23.0f}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or [*labelled.SETS, "10000", "100000"])

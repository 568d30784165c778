"""Time per sweep and working memory of the default schedule, as entities, columns and views grow."""

import time

import numpy as np
import psutil

import clic
from clic.model.inputs import select_tables
from clic.model.plan import make_plan
from clic.run.workers import Job
from clic.store.header import Settings
from clic_plugins.kernels import Gaussian
from clic_plugins.schedules import Default
from tests.benchmarks.common import dependent_views, in_new_process, paper_model, peak_bytes

SIZES = {"entities": (10**3, 10**4, 10**5, 10**6), "columns": (10, 100, 1000, 10**4), "views": (2, 10)}


def grouped(n, views, columns):
    """Three groups; each view's label copies a common one nine times in ten."""
    rng = np.random.default_rng(0)
    common, data = rng.integers(3, size=n), {}
    for v in range(views):
        labels = np.where(rng.random(n) < 0.9, common, rng.integers(3, size=n))
        data[f"v{v}"] = 4 * (labels[:, None] + np.arange(columns)) % 12 + rng.normal(size=(n, columns))
    return data


def problem(kind, size):
    if kind == "entities":
        return paper_model(), dependent_views(size)
    if kind == "columns":
        data, kernel = grouped(500, 2, size), Gaussian("low_rank", rank=8)
    else:
        data, kernel = grouped(5000, size, 1), Gaussian()
    return clic.Model({name: clic.View(name, kernel, components=20) for name in data}), data


def warmed_up(kind, size):
    model, data = problem(kind, size)
    plan, warmup = make_plan(model, select_tables(model, data)), 30 if size > 5000 else 300
    runner = Job(plan.model, plan.tables, Default(), Settings(10**6, warmup, 1, 1, 0), {}).runner(plan, 0, None)
    runner.advance(warmup, np.inf)
    return runner


def sweep_seconds(runner):
    """Of a recorded sweep, over about a second."""
    began, before = time.perf_counter(), runner.chain.sweeps
    while time.perf_counter() - began < 1:
        runner.advance(10**6, 0.3)
    return (time.perf_counter() - began) / (runner.chain.sweeps - before)


def print_memory(kind, size):
    """The peak bytes of this process, beyond a tiny run's and in all."""
    clic.sample(*problem(kind, 2 if kind == "views" else 10), draws=1, warmup=1, chains=1)
    before = psutil.Process().memory_info().rss
    sweep_seconds(warmed_up(kind, size))
    print(peak_bytes() - before, peak_bytes())


def memory(kind, size):
    printed = in_new_process(f"from tests.benchmarks.scale import print_memory; print_memory{kind, size}")[0]
    return [float(each) for each in printed.split()]


def gain_from_second_core(runner):
    """Both sides run the same sweeps, whose moves differ widely in cost."""
    start, until, seconds = runner.chain.save(), runner.chain.sweeps + 10, []
    for threads in (1, 2):
        runner.chain.restore(start)
        with runner.chain.using_threads(threads):
            began = time.perf_counter()
            while runner.chain.sweeps < until:
                runner.advance(until, np.inf)
            seconds.append(time.perf_counter() - began)
    return seconds[0] / seconds[1]


def main():
    # A new process inherits the peak memory of this one, so memory is measured while this one is small.
    used = {(kind, size): memory(kind, size) for kind, sizes in SIZES.items() for size in sizes}
    for kind, sizes in SIZES.items():
        runners, last = [warmed_up(kind, size) for size in sizes], None
        # The sizes take turns, so that a machine whose speed drifts treats them alike.
        times = np.mean([[sweep_seconds(runner) for runner in runners] for _ in range(8)], axis=0)
        for size, seconds in zip(sizes, times, strict=True):
            extra, peak = used[kind, size]
            growth = f"; {seconds / last[0]:.1f} and {extra / last[1]:.1f} times the last" if last else ""
            print(
                f"{size:,} {kind}: {seconds * 1e3:.3g} ms a sweep, {extra / 1e6:.0f} MB more{growth}; "
                f"peak {peak / 1e6:.0f} MB"
            )
            last = seconds, extra
        if kind == "entities":
            low, middle, high = np.quantile([gain_from_second_core(runners[-1]) for _ in range(21)], [0.25, 0.5, 0.75])
            print(f"  a second core speeds it up {middle:.2f} times (quartiles {low:.2f} and {high:.2f})")


if __name__ == "__main__":
    main()

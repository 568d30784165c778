"""Time per sweep and working memory of the default schedule, as entities, columns and views grow."""

import time

import numpy as np
import psutil

import clic
from clic.model.plan import make_plan, select_tables
from clic.run.job import Job
from clic.store.header import Settings
from clic_plugins.kernels import Gaussian
from clic_plugins.schedules import Default
from tests.benchmarks.common import dependent_views, in_new_process, paper_model, peak_bytes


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


def measure(kind, size, cores=1):
    """Prints the seconds of a recorded sweep after warm-up, and the peak bytes beyond a tiny run's."""
    clic.sample(*problem(kind, 2 if kind == "views" else 10), draws=1, warmup=1, chains=1)
    before, (model, data) = psutil.Process().memory_info().rss, problem(kind, size)
    plan, warmup = make_plan(model, select_tables(model, data)), 30 if size > 5000 else 300
    runner = Job(plan.model, plan.tables, Default(), Settings(10**6, warmup, 1, 1, 0), {}).runner(plan, 0, None)
    with runner.chain.using_threads(cores):
        runner.advance(warmup, np.inf)
        began = time.perf_counter()
        while time.perf_counter() - began < 4:
            runner.advance(10**6, 0.3)
    print((time.perf_counter() - began) / (runner.chain.sweeps - warmup), peak_bytes() - before, peak_bytes())


def run(*arguments):
    printed = in_new_process(f"from tests.benchmarks.scale import measure; measure{arguments}")[0]
    return [float(each) for each in printed.split()]


def main():
    for kind, sizes in {
        "entities": (10**3, 10**4, 10**5, 10**6),
        "columns": (10, 100, 1000, 10**4),
        "views": (2, 10),
    }.items():
        last = None
        for size in sizes:
            seconds, extra, peak = run(kind, size)
            growth = f"; {seconds / last[0]:.1f} and {extra / last[1]:.1f} times the last" if last else ""
            print(
                f"{size:,} {kind}: {seconds * 1e3:.3g} ms a sweep, {extra / 1e6:.0f} MB more{growth}; "
                f"peak {peak / 1e6:.0f} MB"
            )
            last = seconds, extra
            if size == 10**6:
                print(f"  a second core speeds it up {seconds / run(kind, size, 2)[0]:.2f} times")


if __name__ == "__main__":
    main()

"""The time of `summary` and `report`, as views grow."""

import tempfile
import time
import warnings
from pathlib import Path

import clic
from tests.benchmarks.scale import grouped


def seconds_for(views):
    data = grouped(300, views, 3)
    model = clic.Model({name: clic.View(name, clusters=3) for name in data})
    fit = clic.sample(model, data, draws=200, warmup=20, chains=2, seed=1, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        str(fit.summary())
        summarized = time.perf_counter()
        fit.report(Path(folder, "report.html"))
        return summarized - began, time.perf_counter() - summarized


if __name__ == "__main__":
    warnings.simplefilter("ignore", clic.ClicWarning)
    seconds_for(2)
    for count in (4, 8, 16, 32):
        print("{} views: summary {:.2f} s, report {:.1f} s".format(count, *seconds_for(count)), flush=True)

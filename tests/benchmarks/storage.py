"""The cost of checkpoints, and writing and reopening 1,000 draws of a million entities."""

import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

from clic.store.disk import DiskStore
from tests.benchmarks.common import dependent_views, in_new_process, paper_model, timed

WRITE = """
from tests.benchmarks.common import *
clic.sample(paper_model(), dependent_views(10**6), draws=1000, warmup=20, chains=1, seed=0, path={path!r})
print(peak_bytes())
"""


def extra_time(run, path):
    """Relative to a run in memory: up to the last checkpoint, and for the whole call."""
    finish, began = DiskStore.finish, []

    def noting(store, header):
        store.flush()
        began.append(time.perf_counter())
        finish(store, header)

    with mock.patch.object(DiskStore, "finish", noting):
        whole = timed(**run, path=path, overwrite=True)[1]
        ending = time.perf_counter() - began[-1]
    return np.array([whole - ending, whole]) / timed(**run)[1] - 1


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.nc")
        for n, draws in ((1_000, 12_000), (100_000, 250)):
            run = {
                "model": paper_model(),
                "data": dependent_views(n),
                "draws": draws,
                "warmup": 100,
                "chains": 2,
                "cores": 2,
            }
            alone, whole = np.median([extra_time(run, path) for _ in range(7)], axis=0)
            print(f"n = {n:,}: checkpoints take {alone:+.1%}; with the final file and loading it, {whole:+.1%}")
        path.unlink()
        peak, seconds = in_new_process(WRITE.format(path=str(path)))
        print(
            f"1,000 draws of a million: {seconds:.0f} s, peak {int(peak) / 1e9:.2f} GB, "
            f"file {path.stat().st_size / 1e9:.2f} GB"
        )
        for method in ("diagnostics", "summary"):
            seconds = in_new_process(f"import clic; clic.open({str(path)!r}).{method}()")[1]
            print(f"Its {method}, in a new process: {seconds:.1f} s")


if __name__ == "__main__":
    main()

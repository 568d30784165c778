"""The cost of checkpoints, and writing and reopening 1,000 draws of a million entities."""

import tempfile
from pathlib import Path
from statistics import median

from tests.benchmarks.common import dependent_views, in_new_process, paper_model, timed

WRITE = """
from tests.benchmarks.common import *
clic.sample(paper_model(), dependent_views(10**6), draws=1000, warmup=20, chains=1, seed=0, path={path!r})
print(peak_bytes())
"""


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.nc")
        for n, draws in ((1_000, 20_000), (100_000, 400)):
            run = {
                "model": paper_model(),
                "data": dependent_views(n),
                "draws": draws,
                "warmup": 100,
                "chains": 2,
                "cores": 2,
            }
            ratios = [timed(**run, path=path, overwrite=True)[1] / timed(**run)[1] for _ in range(3)]
            print(f"n = {n:,}: a run with checkpoints and its final file takes {median(ratios) - 1:+.1%}")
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

"""Without a numba that works, stored fits still open, and whatever must compute says what is wrong."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from clic.compiled.support import NEWEST, OLDEST

ROOT = Path(__file__).parents[2]
READ_THEN_SAMPLE = """
import sys, clic
fit = clic.open(sys.argv[1])
print(float(fit.posterior["rho"].sum()), int(fit.labels.sum()), len(fit.parameters), len(fit.sample_stats))
try:
    clic.sample(fit.model, {"x": [1.0, 2, 4], "y": [1.0, 5, 3]}, draws=2, progress=False)
except clic.ClicError as error:
    print(error)
"""


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.long)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("import numba.core.caching as m; del m.IndexDataCacheFile", "IndexDataCacheFile.*pip install"),
        ("import os; os.environ['NUMBA_DISABLE_JIT'] = '1'", "Unset NUMBA_DISABLE_JIT"),
        slow("import sys; sys.modules['numba'] = None", "cannot work with the installed numba"),
        slow("import numba; numba.__version__ = '0.99.0rc1'", "does not support numba 0.99"),
        slow("import numba.core.caching as m; del m.Cache._index_key", "_index_key"),
        slow("import numba.np.arrayobj as m; del m.populate_array", "populate_array"),
    ],
)
def test_a_fit_opens_and_sampling_is_refused(fit, tmp_path, damage, message):
    fit.save(path := tmp_path / "fit.nc")
    done = subprocess.run([sys.executable, "-c", damage + READ_THEN_SAMPLE, path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    read, refusal = done.stdout.splitlines()
    draws = (
        float(fit.posterior["rho"].sum()),
        int(fit.labels.sum()),
        len(fit.parameters),
        len(fit.sample_stats),
    )
    assert read == " ".join(map(str, draws))
    assert re.search(message, refusal)


def test_the_package_asks_for_the_versions_that_it_supports():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert f"numba>={OLDEST[0]}.{OLDEST[1]},<{NEWEST[0]}.{NEWEST[1] + 1}" in dependencies

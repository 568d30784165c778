"""`data/format-1.nc` was written by release 1.0.0 from `problem()`, and must open in every later release."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import clic
from clic_plugins.kernels import Counts, Gaussian, SpikeSlab
from clic_plugins.rho import GridRho

FILE = Path(__file__).parents[1] / "data" / "format-1.nc"
SETTINGS = {"draws": 10, "warmup": 200, "thin": 2, "chains": 2, "seed": 1}


def problem():
    step, group = np.arange(24), np.arange(24) % 3 == 0
    table = pd.DataFrame(
        {
            "a": 10 * group + np.sin(step),
            "b": np.where(step == 5, np.nan, -8 * group + np.cos(3 * step)),
            "c": 6 * group + np.sin(5 * step),
            "kind": np.where(group, "é", "x"),
            "n": 40 * group + step % 4,
            "depth": 1 + step % 2,
        },
        pd.Index([f"p{i}" for i in step], name="id"),
    )
    views = {
        "mixed/types": clic.View(["a", "b", "kind"], components=3),
        "shared": clic.View("c", "gaussian", clic.GammaPrior(2, 2), None),
        "factors": clic.View(["a", "b", "c"], Gaussian("low_rank", rank=1), components=3),
        "chosen": clic.View(["b", "c"], Gaussian("diagonal", select=True), components=3),
        "counts": clic.View("n", Counts("depth"), components=3),
        "line": clic.View("a", SpikeSlab("c"), components=3),
    }
    return clic.Model(views, GridRho([0.5, 2])), table


def test_it_opens_whole():
    fit, (model, table) = clic.open(FILE), problem()
    assert (fit.model, fit.settings, fit.finished) == (model, SETTINGS, True)
    assert fit.data("mixed/types")["kind"].tolist() == table["kind"].tolist()
    np.testing.assert_allclose(fit.data("factors"), table[["a", "b", "c"]])
    with xr.open_datatree(FILE) as raw:
        for group, found in [("posterior", fit.posterior), ("clusters", fit.parameters.assign(labels=fit.labels))]:
            xr.testing.assert_equal(found, raw[group].to_dataset())
    assert fit.partition("mixed/types").tolist() == (table["kind"] == "é").tolist()
    assert fit.profiles("mixed/types").loc[(1, "mean", "a"), "mean"] == pytest.approx(10, abs=1.5)
    assert fit.predict({"c": [6.0]}).labels["mixed/types"].item() == 1
    assert "16, 8" in str(fit.summary())


def test_it_can_be_extended(tmp_path):
    longer = clic.resume(shutil.copy(FILE, tmp_path), draws=30)
    assert longer.labels.sizes["draw"] == 30
    xr.testing.assert_equal(longer.posterior.isel(draw=slice(10)), clic.open(FILE).posterior)


@pytest.mark.filterwarnings("ignore:.*other versions:clic.ClicWarning")
@pytest.mark.parametrize(("name", "draws"), [("cut-in-warmup", 0), ("default-kernels", 5)])
def test_an_unfinished_run_opens_and_resumes_with_the_kernels_that_it_recorded(name, draws, tmp_path):
    """The release cut these short. Their chains had reached different sweeps."""
    path = shutil.copytree(FILE.with_name("format-1-unfinished"), tmp_path / "runs") / f"{name}.nc"
    part = clic.open(path)
    before = part.parameters.assign(labels=part.labels).load()
    assert (part.finished, part.labels.sizes["draw"]) == (False, draws)
    whole = clic.resume(path)
    assert (whole.finished, whole.kernels, whole.settings) == (True, part.kernels, part.settings)
    assert not draws or whole.parameters.assign(labels=whole.labels).isel(draw=slice(draws)).identical(before)
    assert whole.partition(whole.views[0]).tolist() == (np.arange(24) % 3 == 0).tolist()
    assert not path.with_suffix(".nc.parts").exists()


def test_draws_are_read_without_numba():
    program = (
        "import sys; sys.modules['numba'] = None; import clic; fit = clic.open(sys.argv[1]);"
        "print(fit.labels.values.shape, fit.posterior['rho'].values.shape, fit.data('shared').shape)"
    )
    shown = subprocess.check_output([sys.executable, "-c", program, FILE], text=True)
    assert shown == "(2, 10, 6, 24) (2, 10) (24, 1)\n"

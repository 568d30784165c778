"""`data/format-2.nc` was written from `problem()`, and must open and go on in every later release."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import clic
from clic_plugins.dependence import Graph
from clic_plugins.kernels import Gaussian

FILE = Path(__file__).parents[1] / "data" / "format-2.nc"
RUN = {"draws": 10, "max_sweeps": 240, "chains": 2, "seed": 1}
STEP, GROUP = np.arange(30), np.arange(30) % 3 == 0


def problem():
    """It has what version 2 added: powers, adjustment, a sparse view, a graph of views, and rounds."""
    counts = (GROUP[:, None] == (np.arange(12) < 4)) * (20 + (STEP[:, None] + np.arange(12)) % 5)
    data = {
        "a": 10 * GROUP + np.sin(STEP),
        "b": -8 * GROUP + 3 * (STEP % 2) + np.cos(3 * STEP),
        "batch": np.where(STEP % 2, "late", "early"),
        "genes": sparse.csr_array(counts),
    }
    kernel = Gaussian("shared")
    views = {
        "plain": clic.View("a", kernel, power=0.8),
        "adjusted": clic.View("b", kernel, adjust="batch"),
        "sparse": clic.View("genes", kernel, components=4),
    }
    return clic.Model(views, dependence=Graph({"adjusted": "plain", "sparse": "plain"})), data


@pytest.mark.filterwarnings("error::clic.ClicWarning")
def test_it_opens_whole():
    fit, (model, data) = clic.open(FILE), problem()
    assert (fit.model, fit.finished, fit.converged) == (model, True, False)
    assert fit.data("adjusted")["batch"].tolist() == data["batch"].tolist()
    np.testing.assert_array_equal(fit.data("sparse"), data["genes"].toarray())
    assert list(fit.posterior["edge_rho"].indexes["edge"]) == ["adjusted", "sparse"]
    assert isinstance(moves := fit.moves(), pd.DataFrame) and moves.to_numpy().any()
    with xr.open_datatree(FILE) as raw:
        assert raw.attrs["format_version"] == 2
        xr.testing.assert_equal(fit.posterior, raw["posterior"].to_dataset())
        xr.testing.assert_equal(fit.parameters.assign(labels=fit.labels), raw["clusters"].to_dataset())
    assert fit.partition("sparse").tolist() == GROUP.tolist()


@pytest.mark.filterwarnings("ignore::clic.ClicWarning")
def test_it_can_be_extended(tmp_path):
    longer = clic.resume(shutil.copy(FILE, tmp_path), draws=15)
    assert longer.labels.sizes["draw"] == 15
    xr.testing.assert_equal(longer.posterior.isel(draw=slice(10)), clic.open(FILE).posterior)


DEFAULTS = FILE.with_name("format-2-unfinished")  # the default model, cut off on its way from 10 draws to 14


def test_default_kernels_predict_and_resume_with_the_prior_that_they_had(tmp_path):
    """The numbers are what the release that wrote the file gave."""
    path = shutil.copytree(DEFAULTS, tmp_path / "run") / "fit.nc"
    fit = clic.open(path)
    assert not fit.finished and [(view.power, view.clusters) for view in fit.model.views.values()] == 2 * [
        ("auto", None)
    ]
    densities = fit.predict(pd.concat(map(fit.data, fit.views), axis=1)).log_density[:3]
    assert densities.tolist() == pytest.approx([-7.186653285215922, -9.823660200103758, -4.089281960550397])
    priors = [parts[0].prepared.data for parts in fit._plan.parts.values()]
    assert [(each["prior_degrees"], each["df"], each["mean_sd"]) for each in priors] == [(20, 10, 3), (22, 6, 3)]
    assert clic.resume(path).labels.sizes["draw"] == 14

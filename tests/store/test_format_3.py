"""`data/format-3.nc` has what version 3 added, and must open and go on in every later release."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import clic

FILE = Path(__file__).parents[1] / "data" / "format-3.nc"
IS_RARE = np.arange(60) % 3 == 0


@pytest.mark.filterwarnings("error::clic.ClicWarning")
def test_it_opens_whole():
    fit = clic.open(FILE)
    assert [(view.clusters, view.known) for view in fit.model.views.values()] == [("auto", "class"), (2, None)]
    assert fit.partition("sizes").tolist() == np.where(IS_RARE, "rare", "common").tolist()
    assert fit.partition("counts").tolist() == IS_RARE.tolist()
    assert fit.choice().loc["chosen", ("clusters", "sizes")] == 2
    with xr.open_datatree(FILE) as raw:
        assert raw.attrs["format_version"] == 3
        xr.testing.assert_equal(fit.posterior, raw["posterior"].to_dataset())


def test_it_can_be_extended(tmp_path):
    longer = clic.resume(shutil.copy(FILE, tmp_path), draws=15)
    assert longer.labels.sizes["draw"] == 15
    xr.testing.assert_equal(longer.posterior.isel(draw=slice(10)), clic.open(FILE).posterior)

"""From a MuData to a stored fit and back into the MuData, without a dense copy on the way."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import clic
from clic.answers.annotate import _names
from clic.tables.sparse import SparseFrame

anndata, mudata = pytest.importorskip("anndata"), pytest.importorskip("mudata")
pytestmark = pytest.mark.filterwarnings("ignore:::anndata", "ignore:::mudata")

_RNG, TYPES = np.random.default_rng(0), np.arange(60) % 2
CELLS = [f"cell{each}" for each in range(60)]
RNA = pd.DataFrame(_RNG.poisson(np.where(TYPES[:, None] == np.arange(120) % 2, 1, 0.05)), CELLS).add_prefix("g")
RNA.iloc[7] = 0
PROTEIN = pd.DataFrame({"CD4": _RNG.normal(8 * TYPES)}, CELLS).iloc[:9:-1]
MODEL = clic.Model({"rna": clic.View("rna", "multinomial"), "prot": clic.View("prot", "gaussian")})
SETTINGS = {"draws": 20, "warmup": 60, "chains": 2, "seed": 0}


def cells():
    rna = anndata.AnnData(sparse.csr_matrix(RNA), pd.DataFrame(index=CELLS), pd.DataFrame(index=RNA.columns))
    return mudata.MuData({"rna": rna, "prot": anndata.AnnData(PROTEIN)})


@pytest.fixture(scope="module")
def fit():
    return clic.sample(MODEL, cells(), **SETTINGS)


def test_a_sparse_container_gives_the_draws_of_the_dense_frames(fit):
    dense = clic.sample(MODEL, {"rna": RNA, "prot": PROTEIN}, **SETTINGS)
    assert_array_equal(fit.labels, dense.labels)
    assert_allclose(fit.sample_stats["lp"], dense.sample_stats["lp"])
    assert_array_equal(fit.data("rna").sparse.to_dense(), RNA)


def test_the_view_stays_sparse_through_storing_resuming_joining_and_predicting(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(SparseFrame, "to_dense", _only_narrow(SparseFrame.to_dense))
    clic.sample(MODEL, cells(), **SETTINGS | {"draws": 5}, path=tmp_path / "a.nc")
    again = clic.resume(tmp_path / "a.nc", 20)
    assert_array_equal(again.labels, fit.labels)
    joined = clic.join([again.select(chains=0), fit.select(chains=1)])
    assert joined.summary().dependence["shared"].item() == 50
    assert_array_equal(again.predict(cells()[20:30]).labels["rna"], fit.partition("rna").iloc[20:30])


def _only_narrow(to_dense):
    def checked(frame, view):
        assert frame.shape[1] < RNA.shape[1] or frame.shape[0] < len(RNA), "The whole view was made dense."
        return to_dense(frame, view)

    return checked


def test_annotate_matches_cells_by_name_in_the_whole_and_in_each_modality(fit, tmp_path):
    data = cells()
    fit.annotate(data)
    data.update()
    with anndata.settings.override(allow_write_nullable_strings=True):
        data.write(tmp_path / "a.h5mu")
    data = mudata.read_h5mu(tmp_path / "a.h5mu")
    for target in (data, data["rna"], data["prot"]):
        for view in fit.views:
            labels = target.obs[f"clic_{view}"]
            assert labels.dtype == "category"
            assert labels.tolist() == fit.partition(view)[target.obs_names].astype(str).tolist()
            assert_array_equal(target.obsm[f"clic_{view}_membership"], fit.membership(view).loc[target.obs_names])


def test_annotate_leaves_unknown_cells_blank_and_refuses_what_it_cannot_match(fit):
    data = anndata.AnnData(obs=pd.DataFrame(index=["new", "cell3"]))
    with pytest.warns(clic.ClicWarning, match="1 of the 2 cells were not in the fit"):
        fit.annotate(data, key="k")
    assert data.obs["k_rna"].isna().tolist() == np.isnan(data.obsm["k_rna_membership"][:, 0]).tolist() == [True, False]
    for other, message in [(data[:1], "None of these cells"), (RNA, "not a DataFrame")]:
        with pytest.raises(clic.ClicError, match=message):
            fit.annotate(other)


def test_annotate_refuses_a_view_of_a_mudata_and_changes_nothing(fit):
    with pytest.raises(clic.ClicError, match=r"view of another.*copy"):
        fit.annotate((whole := cells())[:20])
    assert "clic_rna" not in whole.obs
    fit.annotate(part := whole["rna"][:20])
    assert part.obs["clic_rna"].notna().all()


def test_every_view_gets_a_column_that_any_container_can_store():
    assert _names("clic", ["a/b", "c\\d"]) == {"a/b": "clic_a_b", "c\\d": "clic_c_d"}
    for views in (["a/b", "a_b"], ["a_b", "A_B"]):
        with pytest.raises(clic.ClicError, match="would share the column"):
            _names("clic", views)

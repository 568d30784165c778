"""Every scverse container gives the frame's table."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

import clic
from clic import ClicError
from clic.model.inputs import select_tables
from clic.model.notes import about_data

anndata, mudata = pytest.importorskip("anndata"), pytest.importorskip("mudata")
pytestmark = pytest.mark.filterwarnings("ignore", "error::clic.ClicWarning")

CELLS = ["c0", "c1", "c2", "c3"]
RNA = pd.DataFrame([[0, 2, 0], [0, 0, 0], [5, 0, 1], [0, 3, 0]], CELLS, ["CD4", "MT-A", "MT-B"], float)
PROTEIN = pd.DataFrame([[1.5, 2], [3, 4.5], [7, 6]], ["c3", "c0", "c2"], ["CD4", "CD8"])
OBS = pd.DataFrame({"batch": pd.Categorical(list("abab")), "age": [1.0, 2, 4, 3], "who": list("pqrs")}, CELLS)
PCA = np.arange(8.0).reshape(4, 2) ** 2


def cells(form=sparse.csr_matrix):
    made = anndata.AnnData(form(RNA.to_numpy()), OBS.copy(), pd.DataFrame(index=RNA.columns), obsm={"X_pca": PCA})
    made.layers["counts"] = form(2 * RNA.to_numpy())
    return made


def both():
    made = mudata.MuData({"rna": cells(), "prot": anndata.AnnData(PROTEIN, obs=OBS.loc[PROTEIN.index, ["batch"]])})
    made.obs["site"] = pd.Categorical(list("xxyy"))
    return made


def written(container, path):
    with anndata.settings.override(allow_write_nullable_strings=True):
        container.write(path)
    return path


def table_of(data, columns, name="v", id=None, **options):
    return select_tables(clic.Model({name: clic.View(columns, **options)}), data, id=id)[name]


def assert_same(found, expected):
    assert_frame_equal(found, expected, check_index_type=False, check_column_type=False, check_categorical=False)


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_matrix, np.array])
def test_an_anndata_gives_the_frames_table_however_it_is_passed(form, tmp_path):
    path = written(cells(form), tmp_path / "a.h5ad")
    backed = anndata.read_h5ad(path, backed="r")
    for data, columns in [
        (cells(form), "*"),
        (cells(form), "X"),
        ({"rna": cells(form)}, "rna"),
        (path, "X"),
        ({"v": str(path)}, "*"),
        (backed, "X"),
        (clic.read_table(path), "*"),
    ]:
        table = table_of(data, columns)
        assert_same(table.values, RNA)
        assert (table.sparse is None) == (form is np.array)
    for whole in (cells(form), backed):
        assert_same(table_of(whole[[0, 2]], ["MT-B", "CD4"]).values, RNA.iloc[[0, 2], [2, 0]])
    backed.file.close()


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ("MT-*", RNA[["MT-A", "MT-B"]]),
        ("counts", 2 * RNA),
        ("counts:MT-*", 2 * RNA[["MT-A", "MT-B"]]),
        ("X_pca", pd.DataFrame(PCA, CELLS, ["X_pca_0", "X_pca_1"])),
        ("X_pca_[1]", pd.DataFrame(PCA[:, 1], CELLS, ["X_pca_1"])),
        (["age", "batch", "CD4"], pd.concat([OBS[["age", "batch"]], RNA["CD4"]], axis=1)),
        (["X:CD4", "counts:CD4"], pd.DataFrame({"CD4": RNA["CD4"], "counts.CD4": 2 * RNA["CD4"]})),
    ],
)
def test_layers_obsm_and_obs_are_selected_by_name(columns, expected):
    assert_same(table_of(cells(), columns).values, expected)
    assert_same(table_of(both(), columns, name="rna").values, expected)


def test_a_modality_is_a_view_and_its_absent_cells_are_missing(tmp_path):
    path = written(both(), tmp_path / "a.h5mu")
    model = clic.Model({"a": clic.View("rna", adjust=["batch", "site"]), "b": clic.View("prot", adjust="rna:age")})
    for data in (both(), {"all": both()}, path, mudata.read_h5mu(path, backed=True)):
        tables = select_tables(model, data)
        assert_same(tables["a"].values, RNA)
        assert_same(tables["b"].values, PROTEIN.reindex(CELLS))
        assert tables["a"].adjust.to_numpy().tolist() == [["a", "x"], ["b", "x"], ["a", "y"], ["b", "y"]]
        assert tables["b"].adjust["rna:age"].tolist() == OBS["age"].tolist()
        assert not list(about_data(tables))
    assert_same(table_of(path, "rna:counts").values, 2 * RNA)
    assert clic.tables.containers.modalities(path) == ["rna", "prot"]


def test_ids_may_come_from_obs():
    assert table_of(cells(), "X", id="who").index.tolist() == list("pqrs")
    assert table_of(both(), "prot", id="rna:who").values["CD8"].dropna().to_dict() == {"p": 4.5, "r": 6, "s": 2}


def test_duplicate_gene_names_are_numbered_and_reported():
    data = cells()
    data.var_names = ["A", "B", "A"]
    table = table_of(data, "X")
    assert_same(table.values, RNA.set_axis(["A", "B", "A-1"], axis=1))
    assert "duplicate var_names" in next(about_data({"v": table}))
    assert data.var_names.tolist() == ["A", "B", "A"]


def test_repeated_genes_of_a_file_are_numbered_as_scanpy_does_and_the_fit_is_told(tmp_path):
    genes = pd.Index(["A", "A", "A-1", "B", "A", "A-1"])
    path = written(anndata.AnnData(np.eye(6), var=pd.DataFrame(index=genes)), tmp_path / "a.h5ad")
    with pytest.warns(clic.ClicWarning, match="duplicate var_names"):
        frame = clic.read_table(path)
    assert frame.columns.tolist() == anndata.utils.make_index_unique(genes).tolist()
    assert "duplicate var_names" in next(about_data({"v": table_of(frame, "*")}))


def test_what_cannot_be_read_one_way_is_refused(tmp_path):
    twice, clash = cells(), cells()
    twice.obs_names = list("aabc")
    clash.obs["CD4"], clash.obs["counts"] = 1.0, 2.0
    (tmp_path / "text.h5ad").write_text("a,b\n")
    for data, columns, message in [
        (twice, "X", "duplicate ids.*obs_names_make_unique"),
        (clash, "CD4", "Write 'obs:CD4' or 'X:CD4'"),
        (clash, "counts", r"Write 'counts:\*' or 'obs:counts'"),
        (both(), "CD4", "ambiguous"),
        (both(), "batch", "Write 'rna:obs:batch' or 'prot:obs:batch'"),
        (both(), "rna:count", "Did you mean 'rna:counts'"),
        (cells(), "X_PCA", "Did you mean 'X_pca'"),
        (anndata.AnnData(obs=OBS, layers={"counts": RNA.to_numpy()}, shape=(4, 3)), "X", "X is empty"),
        ({"all": both(), "rna": RNA}, "rna", "another table has that name"),
        (tmp_path / "text.h5ad", "X", "damaged, or is not a file that anndata wrote"),
        (tmp_path / "absent.h5mu", "X", "Cannot read"),
    ]:
        with pytest.raises(ClicError, match=message):
            table_of(data, columns)


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize(("part", "value"), [("indices", 50_000_000), ("indices", -1), ("indptr", 50_000_000)])
def test_an_index_out_of_range_is_refused_in_any_container(form, part, value, tmp_path):
    getattr((damaged := cells(form)).X, part)[1] = value
    path = written(damaged, tmp_path / "a.h5ad")
    for data in (damaged, path, anndata.read_h5ad(path, backed="r"), {"X": damaged.X}):
        with pytest.raises(ClicError, match="damaged"):
            table_of(data, "X")
    with pytest.raises(ClicError, match="damaged"):
        clic.read_table(path)


def test_lazy_containers_give_the_frames_table(tmp_path, monkeypatch):
    frames = pytest.importorskip("dask.dataframe")
    lazy = frames.from_pandas(PROTEIN, npartitions=2)  # It sorts the rows.
    assert_same(table_of({"a": PROTEIN, "b": lazy}, "b").values, PROTEIN)
    if hasattr(anndata.experimental, "read_lazy"):
        lazy = anndata.experimental.read_lazy(written(cells(), tmp_path / "a.h5ad"))
        assert table_of(lazy, "X").sparse.toarray().tolist() == RNA.to_numpy().tolist()
        assert table_of(lazy, "age", id="who").values["age"].to_dict() == {"p": 1, "q": 2, "r": 4, "s": 3}
    wide = pytest.importorskip("dask.array").from_array(sparse.eye(500, format="csr"), (250, 500), asarray=False)
    monkeypatch.setattr("clic.limits.available_memory", lambda: 500_000)
    assert table_of(anndata.AnnData(wide), "X").sparse.nnz == 500


def test_a_mask_of_named_genes_selects_them():
    mask = pd.Series([True, False, True], RNA.columns)
    assert clic.View(mask).columns == ("CD4", "MT-B")
    for bare in (mask.to_numpy(), mask.tolist()):
        with pytest.raises(ClicError, match="boolean mask"):
            clic.View(bare)

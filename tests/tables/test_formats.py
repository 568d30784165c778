"""Archives, 10x folders, and the files of SPSS, Stata and SAS."""

import bz2
import gzip
import io
import lzma
import zipfile

import h5py
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse
from scipy.io import mmwrite

from clic import ClicError, ClicWarning, limits, read_table
from clic.tables.doubts import groups_of
from clic.tables.formats import delimited

pytestmark = pytest.mark.filterwarnings("error")

TEXT = b"id,x\na,1.5\nb,2\n"
COUNTS = np.array([[5, 0, 0], [0, 0, 0], [1, 2, 0], [0, 7, 0]])
FEATURES = "E1\tCD4\tGene Expression\nE2\tNA\tGene Expression\nE3\tCD4\tAntibody Capture\n"


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


PACKERS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda content: zipped({"d/": "", "d/t.csv": content, "__MACOSX/d/._t.csv": "\0"}),
}


@pytest.mark.parametrize("packer", PACKERS)
def test_compressed_text_is_read_within_the_limits(tmp_path, monkeypatch, packer):
    (path := tmp_path / "table").write_bytes(PACKERS[packer](TEXT))
    assert read_table(path, id="id")["x"].to_dict() == {"a": 1.5, "b": 2}

    monkeypatch.setattr(delimited, "_parse", lambda *_, **__: pytest.fail("The rows were parsed."))
    monkeypatch.setattr(limits, "MAX_ENTITIES", 50)
    for rows in (51, 5000):
        path.write_bytes(PACKERS[packer](b"x,y\n" + b"1,2\n" * rows))
        with pytest.raises(ClicError, match="limit of 50"):
            read_table(path)
    monkeypatch.undo()
    monkeypatch.setattr(limits, "available_memory", lambda: 100_000)
    with pytest.raises(ClicError, match="would need about"):
        read_table(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), "2 files .'a.csv', 'b.csv'"),
        (zipped({"a.csv": TEXT})[:-30], "damaged zip"),
        (zipped({"a.pdf": "%PDF"}), "PDF"),
        (lzma.compress(TEXT)[:-20], "Cannot read"),
        (b"$FL2@(#) SPSS DATA FILE cut short", "file of SPSS"),
        (b"%%MatrixMarket matrix coordinate integer general\n3 2 4\n1 1 5\n", "Matrix Market"),
        (b"%%MatrixMarket matrix coordinate integer general\n3 2 99999999999999\n", "would need about"),
        ("id,site\na,Даме\nb,да\n".encode("cp1251"), "encoding=.*'cp1251' gives 'Даме'"),
        ("id,answer\na,да\nb,нет\n".encode("cp1251"), "encoding="),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, content, message):
    (tmp_path / "table").write_bytes(content)
    with pytest.raises(ClicError, match=message):
        read_table(tmp_path / "table")


@pytest.mark.parametrize(("ending", "reader"), [("csv", "read_csv"), ("xlsx", "read_excel")])
def test_a_lack_of_memory_is_not_blamed_on_the_file(tmp_path, monkeypatch, ending, reader):
    getattr(pd.DataFrame(COUNTS), reader.replace("read", "to"))(path := tmp_path / f"t.{ending}")
    monkeypatch.setattr(pd, reader, lambda *_, **__: np.empty(2**60, np.int8))
    with pytest.raises(ClicError, match="memory"):
        read_table(path)


def write_tenx(folder, counts=COUNTS, prefix="", features="features", packer="gzip"):
    mmwrite(matrix := io.BytesIO(), sparse.coo_array(counts.T))
    files = {"matrix.mtx": matrix.getvalue(), "barcodes.tsv": b"A-1\nC-1\nG-1\nT-1\n"}
    for name, content in (files | {f"{features}.tsv": FEATURES.encode()}).items():
        (folder / f"{prefix}{name}{'.gz' * (packer == 'gzip')}").write_bytes(PACKERS[packer](content))


@pytest.mark.parametrize(
    "form", [{}, {"counts": COUNTS / 2}, {"features": "genes", "packer": "plain"}, {"prefix": "GSM1_"}], ids=str
)
def test_a_10x_folder_is_a_sparse_table_of_cells_by_genes(tmp_path, form):
    write_tenx(tmp_path, **form)
    for path in (tmp_path, next(tmp_path.glob("*.mtx*"))):
        frame = read_table(path)
        assert frame.index.tolist() == ["A-1", "C-1", "G-1", "T-1"]
        assert frame.columns.tolist() == ["CD4", "NA", "CD4-1"]
        assert all(isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes)
        np.testing.assert_array_equal(frame, form.get("counts", COUNTS))
        assert groups_of(frame) == {"Gene Expression": ["CD4", "NA"], "Antibody Capture": ["CD4-1"]}


def test_a_10x_hdf5_file_reads_as_the_folder_does(tmp_path):
    write_tenx(tmp_path)
    matrix, (ids, names, kinds) = (
        sparse.csc_array(COUNTS.T),
        zip(*(line.split("\t") for line in FEATURES.splitlines()), strict=True),
    )
    texts = {
        "barcodes": ["A-1", "C-1", "G-1", "T-1"],
        "features/id": ids,
        "features/name": names,
        "features/feature_type": kinds,
    }
    with h5py.File(path := tmp_path / "filtered.h5", "w") as stored:
        for part in ("data", "indices", "indptr", "shape"):
            stored[f"matrix/{part}"] = np.array(getattr(matrix, part), np.int32)
        for part, values in texts.items():
            stored[f"matrix/{part}"] = np.array(values, "S")
    assert_frame_equal(read_table(path), read_table(tmp_path))
    assert groups_of(read_table(path)) == groups_of(read_table(tmp_path))


def test_a_10x_folder_that_is_not_whole_says_what_it_lacks(tmp_path):
    (inner := tmp_path / "filtered").mkdir()
    write_tenx(inner, COUNTS[:3])
    with pytest.raises(ClicError, match=r"Did you mean .*filtered"):
        read_table(tmp_path)
    with pytest.raises(ClicError, match=r"3 columns, .* 4 barcodes"):
        read_table(inner)
    (inner / "barcodes.tsv.gz").unlink()
    with pytest.raises(ClicError, match=r"no barcodes.tsv"):
        read_table(inner)


def test_a_lone_matrix_is_read_as_it_is_or_transposed(tmp_path):
    mmwrite(path := tmp_path / "counts.mtx", sparse.coo_array(COUNTS))
    np.testing.assert_array_equal(read_table(path), COUNTS)
    np.testing.assert_array_equal(read_table(path, transpose=True), COUNTS.T)


SURVEY = pd.DataFrame({"id": [1.0, 2, 3], "sex": [2.0, 1, 9], "mood": [1.0, 4, 7], "town": ["Åre", "", "Ayr"]})
LABELS = {"sex": {1: "male", 2: "female", 9: "Refused"}, "mood": {1: "low", 7: "high"}}
ANSWERS = pd.DataFrame(
    {
        "sex": pd.Categorical(["female", "male", None], ["male", "female"]),
        "mood": [1.0, 4, 7],
        "town": ["Åre", np.nan, "Ayr"],
    },
    pd.Index(["1", "2", "3"], name="id"),
)


def test_spss_has_its_missing_codes_and_labels(tmp_path):
    path = str(tmp_path / "survey.sav")
    pyreadstat.write_sav(SURVEY, path, variable_value_labels=LABELS, missing_ranges={"sex": [{"lo": 8, "hi": 9}]})
    assert_frame_equal(read_table(path, id="id"), ANSWERS)

    pyreadstat.write_sav(SURVEY, path, variable_value_labels=LABELS, variable_measure={"sex": "ordinal"})
    with pytest.warns(ClicWarning, match="'sex' has the value 9.*missing='Refused'"):
        assert read_table(path)["sex"].cat.ordered
    for missing in ("Refused", 9):
        assert read_table(path, missing=missing)["sex"].isna().tolist() == [False, False, True]


@pytest.mark.parametrize("version", [10, 15])
def test_stata_has_its_missing_codes_and_labels(tmp_path, version):
    survey, labels = SURVEY.assign(sex=[2, 1, "a"]), LABELS | {"sex": {1: "male", 2: "female", "a": "Refused"}}
    path = str(tmp_path / "survey.dta")
    pyreadstat.write_dta(
        survey, path, version=version, variable_value_labels=labels, missing_user_values={"sex": ["a"]}
    )
    assert_frame_equal(read_table(path, id="id", encoding="utf-8"), ANSWERS)


def test_a_sas_transport_file_is_read(tmp_path):
    pyreadstat.write_xport(survey := SURVEY.assign(sex=[2, 1, np.nan], town="Ayr"), path := str(tmp_path / "t.xpt"))
    assert_frame_equal(read_table(path), survey)

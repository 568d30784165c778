import io
import subprocess
import sys
import warnings
from itertools import pairwise
from types import SimpleNamespace

import anndata
import mudata
import pandas as pd
import pytest

import clic
from clic.cli import inputs, main
from clic.model.inputs import select_tables
from clic_plugins.dependence import Graph, Telescoping
from clic_plugins.kernels import Gaussian, Regression
from clic_plugins.rho import GridRho
from tests.problems import assert_same_draws, small_model, small_table

FIT = "fit t.csv --id who --view a=x --view b=y --kernel gaussian --components a=5 --components b=none --seed 1".split()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_table().to_csv("t.csv")


def test_fit_resume_and_summary_give_what_the_library_does(fit, capsys):
    assert main([*FIT, *"--draws 100 --warmup 200 --chains 2 -o a.nc --quiet".split()]) == 0
    assert capsys.readouterr().out == ""
    assert main("resume a.nc --draws 400".split()) == 0
    assert main(["summary", "a.nc"]) == 0
    assert capsys.readouterr().out == f"{fit.summary()}\n" * 2
    assert_same_draws(fit, clic.open("a.nc"))


def test_one_table_per_view_with_reading_options(fit):
    small_table()[["x"]].to_csv("left.csv", sep="|", decimal=",")
    small_table()[["y"]][::-1].to_csv("right.csv", sep="|", decimal=",")
    words = "fit left.csv right.csv --id who --sep | --decimal , --view a=left --view b=right -o a.nc --quiet"
    assert main([*words.split(), "--kernel", "gaussian", "--draws", "5"]) == 0
    pd.testing.assert_frame_equal(clic.open("a.nc").data("b"), fit.data("b"))


def test_labels_have_ids_and_probabilities_and_formulas_stay_text(capsys):
    table = small_table().rename(index={"e0": "=SUM(A1)", "e1": "Zoë"})
    model = clic.Model({"@a": small_model().views["a"]})
    fit = clic.sample(model, table, draws=50, chains=1, seed=0, path="a.nc")
    assert main(["labels", "a.nc"]) == main("labels a.nc -o out.csv".split()) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0)
    pd.testing.assert_frame_equal(found, pd.read_csv("out.csv", index_col=0))
    assert list(found.columns) == ["'@a", "'@a_p0", "'@a_p1"]
    assert list(found.index[:2]) == ["'=SUM(A1)", "Zoë"]
    assert found["'@a"].tolist() == fit.partition("@a").tolist()
    assert found["'@a_p1"].tolist() == pytest.approx(fit.membership("@a")[1].tolist(), abs=1e-4)


def test_report_and_plugins(fit, tmp_path, capsys):
    fit.save("a.nc")
    assert main("report a.nc --against t.csv".split()) == main(["plugins"]) == 0
    assert all(text in (tmp_path / "a.html").read_text() for text in ("40, 20", "second"))
    assert ["schedule", "joint", "Joint", "clic-multiview"] in [
        line.split() for line in capsys.readouterr().out.splitlines()
    ]


def test_plugins_names_each_kernels_capabilities(capsys):
    assert main(["plugins"]) == 0
    lines = capsys.readouterr().out.splitlines()
    after = {line.split()[1]: following.strip() for line, following in pairwise(lines) if line.startswith("kernel")}
    assert after["survival"] == "checks, split-merge, power, FOLD, transfer"
    assert "adjust" in after["regression"] and "check_kernel" in after["mixed"]


@pytest.mark.exhaustive
def test_after_compile_a_default_fit_compiles_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    for words, compiles in (("compile", True), ("fit t.csv --view a=x,y --view b=first -o a.nc", False)):
        done = subprocess.run([sys.executable, "-m", "clic", *words.split()], capture_output=True, text=True)
        assert done.returncode == 0 and ("CLIC is compiling" in done.stderr) == compiles, done.stderr


def test_labels_mark_entities_without_data_and_give_the_consensus(capsys):
    table = small_table()
    table.loc["e4", "y"] = None
    fit = clic.sample(small_model(), table, draws=50, warmup=50, chains=1, seed=0, path="a.nc")
    assert main("labels a.nc --consensus".split()) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0)
    assert "a_has_data" not in found
    assert found.index[~found["b_has_data"]].tolist() == ["e4"]
    assert found["consensus"].tolist() == fit.consensus().tolist()


@pytest.mark.parametrize(
    ("id", "words", "columns", "survival"),
    [
        ("who", "", ["x", "y", "first", "second"], None),
        ("patient", "--column first", ["first"], None),
        ("patient", "--id patient --column s* --survival x,first", ["x", "first", "second"], ("x", "first")),
    ],
)
def test_a_report_is_given_the_known_columns_by_id(fit, monkeypatch, id, words, columns, survival):
    fit.save("a.nc")
    small_table()[::-1].rename_axis(id).to_csv("known.csv")
    given = {}
    monkeypatch.setattr(clic.Fit, "report", lambda _, path, **options: given.update(options))
    assert main(f"report a.nc --against known.csv {words}".split()) == 0
    pd.testing.assert_frame_equal(given["against"], small_table()[columns][::-1], check_names=False)
    assert given["survival"] == survival


def test_plugins_are_built_from_words():
    kernels = ["a=gaussian:covariance=full,standardize=false", "b=regression:on=u,V"]
    model = inputs.model(
        inputs.columns(['a=x, "y,z"', "b=w"]), "grid:values=1,2.5", kernel=kernels, gamma=["2"], components=[]
    )
    views = {"a": clic.View(["x", "y,z"], Gaussian("full", False), 2), "b": clic.View("w", Regression(["u", "V"]), 2)}
    assert model == clic.Model(views, GridRho([1, 2.5]))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit t.csv --view a=z -o b.nc", "'z'"),
        ("fit none.csv --view a=x -o b.nc", "none.csv"),
        ("fit t.csv --view x -o b.nc", "NAME=VALUE"),
        ("fit t.csv --view a=x --view a=y -o b.nc", "twice"),
        ("fit t.csv --view a=x --kernel c=counts -o b.nc", "unknown view 'c'"),
        ("fit t.csv --view a=x --kernel gaussian:colour=red -o b.nc", "colour"),
        ("fit t.csv --view a=x --draws many -o b.nc", "--draws"),
        ("fit t.csv --view a=x --warmup long -o b.nc", "'--warmup': 'long' is neither a whole number nor auto"),
        ("fit t.csv --view a=x --adjust first --adjust second -o b.nc", "--adjust first,second"),
        ("fit t.csv --view a=x", "--output"),
        ("fit t.csv --view a=x -o a.nc", "already exists"),
        ("fit t.csv --view a=x -o t.csv --overwrite", "the data"),
        ("fit t.csv -o b.nc", "--view"),
        ("fit t.csv --view a=x --read u:transpose -o b.nc", "unknown table 'u'"),
        ("fit t.csv --view a=x --read t:transposed -o b.nc", "Did you mean 'transpose'"),
        ("fit t.csv --view a=x --categorical frist -o b.nc", "Did you mean 'first'"),
        ("summary t.csv", "not a NetCDF"),
        ("labels a.nc -o t.csv", "already exists"),
        ("labels a.nc -o a.nc --overwrite", "the fit itself"),
        ("report a.nc -o a.nc --overwrite", "the fit itself"),
        ("report a.nc --against t.csv -o t.csv --overwrite", "the table of --against"),
        ("report a.nc --against t.csv --column frist", "Did you mean 'first'"),
        ("report a.nc --survival x,first", "--against"),
        ("frobnicate", "No such command"),
    ],
)
def test_errors_are_one_line_with_a_nonzero_exit(words, message, fit, capsys):
    fit.save("a.nc")
    assert main(words.split()) in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("clic: error: ") and message in line


def test_help_imports_nothing_heavy():
    program = (
        "import sys; from clic.cli import main; main(['fit', '--help']); print({'numpy', 'numba'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert "--view NAME=COLUMNS" in done.stdout and done.stdout.endswith("set()\n")


@pytest.fixture
def selected(monkeypatch):
    """What `clic fit WORDS` would sample: its model, each view's data, and its other arguments."""

    def run(words):
        calls = []

        def sample(model, data, id, **options):
            tables = {name: table.values for name, table in select_tables(model, data, id=id).items()}
            calls.append((model, tables, options))
            return SimpleNamespace(finished=True)

        monkeypatch.setattr(clic, "sample", sample)
        assert main(["fit", *words.split(), "-o", "a.nc", "--quiet"]) == 0
        return calls[0]

    return run


@pytest.mark.parametrize(
    "words",
    [
        "book.xlsx --view left=left --view right=right",
        "book.xlsx --id who --view left=x --view right=*",
        "book.xlsx --sheet left --sheet right",
        "book.xlsx --view left=left --view right=right:y",
        "cells.h5mu",
        "left.h5ad right.h5ad",
        "cells.h5mu --view left=left:X --view right=y",
        "left_t.csv right_t.csv --transpose --view left=left_t --view right=y",
        "left_t.csv right_t.csv --transpose --id feature --view left=x --view right=y",
        "left_t.csv t.csv --read left_t:transpose,id=feature --id who --view left=left_t --view right=y --read t:sep=,",
    ],
)
def test_tables_may_be_sheets_or_modalities_or_lie_on_their_side(selected, words):
    table = small_table()
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"column": ["x", "y"], "meaning": ["size", "diet"]}).to_excel(book, sheet_name="key", index=False)
        for name, column in {"left": "x", "right": "y"}.items():
            table[[column]].to_excel(book, sheet_name=name)
            table[[column]].T.rename_axis("feature").to_csv(f"{name}_t.csv")
    if ".h5" in words:
        with anndata.settings.override(allow_write_nullable_strings=True), warnings.catch_warnings(action="ignore"):
            modalities = {"left": anndata.AnnData(table[["x"]]), "right": anndata.AnnData(table[["y"]])}
            mudata.MuData(modalities).write("cells.h5mu")
            for name, modality in modalities.items():
                modality.write(f"{name}.h5ad")
    _, tables, _ = selected(words)
    pd.testing.assert_frame_equal(tables["left"], table[["x"]], check_names=False, check_index_type=False)
    pd.testing.assert_frame_equal(tables["right"], table[["y"]], check_names=False, check_index_type=False)


def test_views_take_a_power_and_columns_to_adjust_for(selected):
    model, _, _ = selected("t.csv --view a=x --view b=y --power .5 --power b=auto --adjust b=a,first")
    assert model.views == {"a": clic.View("x", power=0.5), "b": clic.View("y", power="auto", adjust=["a", "first"])}


@pytest.mark.parametrize(
    ("spec", "expected"),
    [("graph:b=a,c-1=b", Graph({"b": "a", "c-1": "b"})), ("telescoping:order=b,a,c-1", Telescoping(["b", "a", "c-1"]))],
)
def test_the_dependence_prior_is_built_from_words(selected, spec, expected):
    assert selected(f"t.csv --view a=x --view b=y --view c-1=first --dependence {spec}")[0].dependence == expected


def test_a_run_goes_on_until_agreement_and_can_be_resumed_with_more_warmup():
    assert main([*FIT, *"--draws 100 --warmup auto --max-sweeps 3000 --chains 2 -o a.nc --quiet".split()]) == 0
    run = {"draws": 100, "chains": 2, "seed": 1}
    fit = clic.sample(small_model(), small_table(), warmup="auto", max_sweeps=3000, **run)
    assert_same_draws(fit, clic.open("a.nc"))
    warmup = fit.settings["warmup"] + 20 * fit.settings["thin"]
    assert main(f"resume a.nc --warmup {warmup} --quiet".split()) == 0
    assert clic.open("a.nc").settings["warmup"] == warmup
    assert (clic.open("a.nc").labels.values[:, :80] == fit.labels.values[:, 20:]).all()


def test_a_lone_file_stands_for_its_columns_and_flags_reach_it(selected):
    _, tables, _ = selected("t.csv --id who --view all=t --categorical first --data-row 12")
    assert tables["all"].shape == (50, 4)
    assert tables["all"]["first"].cat.categories.tolist() == ["0", "1"]


def test_a_lone_files_name_may_stand_before_a_column(selected):
    assert selected("t.csv --id who --view a=t:x")[1]["a"].columns.tolist() == ["x"]


def test_a_table_that_is_named_like_one_of_its_columns_is_still_a_whole_view(selected):
    small_table()[["x", "y"]].to_csv("x.csv")
    small_table()[["first"]].to_csv("known.csv")
    tables = selected("x.csv known.csv --id who")[1]
    assert {view: table.columns.tolist() for view, table in tables.items()} == {"x": ["x", "y"], "known": ["first"]}


def test_a_plugin_of_another_kind_may_be_called_graph(monkeypatch):
    monkeypatch.setattr(inputs.registry, "lookup", lambda *_: Gaussian)
    assert inputs.plugin("kernel", "graph:covariance=full") == Gaussian("full")


@pytest.mark.parametrize(
    "words",
    ["--read cells:id=who", "t.csv --read cells:id=who --read t:id=who", "turned.csv --id who --read turned:transpose"],
)
def test_an_anndata_file_gets_its_column_of_ids_beside_any_other_table(selected, words):
    table = small_table()
    table[["y"]].T.to_csv("turned.csv")
    with anndata.settings.override(allow_write_nullable_strings=True), warnings.catch_warnings(action="ignore"):
        anndata.AnnData(table[["x"]].to_numpy(), pd.DataFrame({"who": table.index})).write("cells.h5ad")
    assert selected(f"cells.h5ad {words}")[1]["cells"].index.tolist() == table.index.tolist()


def test_a_long_table_may_stand_beside_a_transposed_one(selected):
    pd.DataFrame({"who": list("pqpq"), "t": [0, 0, 1, 1], "y": [1, 5, 3, 7]}).to_csv("visits.csv", index=False)
    pd.DataFrame({"q": [2.5], "p": [1.5]}, ["g"]).to_csv("rna.csv")
    words = "visits.csv rna.csv --id who --read rna:transpose --view a=y --view b=rna --kernel a=trajectory:time=t"
    tables = selected(words)[1]
    assert (tables["a"]["y"].to_dict(), tables["b"]["g"].to_dict()) == ({"p": 2, "q": 6}, {"p": 1.5, "q": 2.5})

"""Inputs of kinds that break clustering tools give the right answer, and never NaN."""

import warnings

import numpy as np
import pandas as pd
import pytest

import clic
from clic.results import settings
from clic_plugins.kernels import Categorical, Counts, Gaussian, Regression, StudentT

TRUTH = np.repeat([0, 1], [48, 32])
KERNELS = {form: Gaussian(form) for form in ("shared", "diagonal", "full", "tied", "low_rank")}
KERNELS |= {"auto": "auto", "t": StudentT()}
QUICK = ("auto", "diagonal", "t")
each_kernel = pytest.mark.parametrize(
    "kernel",
    [pytest.param(each, id=name, marks=() if name in QUICK else pytest.mark.long) for name, each in KERNELS.items()],
)


def clean(width=3, truth=TRUTH):
    values = 8 * truth[:, None] * np.resize([1, -1], width) + np.random.default_rng(0).normal(size=(len(truth), width))
    return pd.DataFrame(values).add_prefix("c")


def run(table, kernel="auto", views=None):
    """The fit and its warnings, once every result is seen to be finite."""
    model = clic.Model(views or {"v": clic.View("*", kernel)})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", clic.ClicWarning)
        fit = clic.sample(model, table, draws=150, warmup=150, chains=2, seed=0)
        has_a_lone_cluster = 1 in settings.numbers(fit._source.header).values()  # Nothing can agree with it.
        defined = fit.posterior.drop_vars(["ari", "tari"] * has_a_lone_cluster, errors="ignore")
        for dataset in (defined, fit.parameters, fit.sample_stats):
            assert all(np.isfinite(values).all() for values in dataset.values())
        view = fit.views[0]
        for frame in (fit.diagnostics(), fit.membership(view), fit.profiles(view), fit.similarity(view)):
            assert np.isfinite(frame.to_numpy(float)).all()
    assert "nan" not in str(fit.summary()).lower()
    return fit, " ".join(str(each.message) for each in caught)


def found(fit, view="v"):
    return fit.partition(view).tolist()


@each_kernel
@pytest.mark.parametrize(
    ("column", "reason"),
    [
        (lambda t: 7.5, "constant"),
        (lambda t: np.resize([0.1 + 0.2, 0.3], len(t)), "constant"),
        (lambda t: np.where(t.index == 3, 1.5, np.nan), "one observed value"),
        (lambda t: np.nan, "no observed value"),
        (lambda t: -3.7 * t["c1"], "a multiple of 'c1'"),
        (lambda t: (1.8 * t["c0"] + 32).astype("float32"), "a multiple of 'c0'"),
    ],
)
def test_a_column_without_information_is_named_and_changes_nothing(kernel, column, reason):
    fit, said = run(clean().assign(idle=column), kernel)
    assert f"no information in 'idle' ({reason})" in said
    assert "'idle'" in str(fit.summary())
    assert found(fit) == TRUTH.tolist()


@each_kernel
@pytest.mark.parametrize(
    "change",
    [
        lambda t: t * 1e-146,
        lambda t: t * 1e-290,
        lambda t: t * 1e290,
        lambda t: (9999 + 0.005 * t).astype("float32"),
        lambda t: t.mask(np.eye(*t.shape, dtype=bool)),
    ],
    ids=["1e-146", "1e-290", "1e290", "float32", "holes"],
)
def test_units_and_offsets_do_not_matter(kernel, change):
    fit, said = run(change(clean()), kernel)
    assert (found(fit), said) == (TRUTH.tolist(), "")
    centre = fit.profiles("v").loc[(1, "mean", "c0"), "mean"]
    ends = change(pd.DataFrame({"c0": [np.nan, 7.0, 9.0]}))["c0"].astype(float)
    assert ends[1] < centre < ends[2]


@each_kernel
def test_duplicated_rows(kernel):
    assert found(run(pd.concat([clean()] * 2, ignore_index=True), kernel)[0]) == TRUTH.tolist() * 2


@pytest.mark.parametrize("kernel", ["auto", "gaussian", Gaussian("diagonal"), Gaussian("diagonal", select=True)])
def test_256_columns_on_40_rows(kernel):
    assert found(run(clean(256, TRUTH[::2]), kernel)[0]) == TRUTH[::2].tolist()


@each_kernel
@pytest.mark.parametrize("rows", [1, 2])
def test_one_or_two_rows(kernel, rows):
    views = {"v": clic.View(["c0", "c1"], kernel), "w": clic.View("c2", components=None)}
    fit, _ = run(clean()[:rows], views=views)
    assert len(found(fit)) == rows
    assert set(np.unique(fit.posterior["rand"])) <= {0, 1}


@each_kernel
@pytest.mark.parametrize("far", [1e3, 1e9, -1e300])
def test_a_row_so_far_out_that_every_density_underflows(kernel, far):
    table = clean()
    table.loc[80] = far
    fit, said = run(table, kernel)
    if kernel == "auto":  # Its heavy tails may take the row into a cluster.
        assert found(fit)[:80] == TRUTH.tolist()
    else:
        assert found(fit) == [*TRUTH, 2]
    assert "row 80" in said


def test_a_far_row_without_standardizing_is_finite():
    table = clean()
    table.loc[80] = 1e9
    assert found(run(table, Gaussian("diagonal", standardize=False, mean_sd=10))[0]) == [*TRUTH, 2]


def test_a_view_that_copies_another_is_named():
    table = clean().assign(twin=lambda t: t["c0"])
    fit, said = run(table, views={"v": clic.View("c0"), "w": clic.View("twin")})
    assert "View 'w' (columns 'twin') is a copy of view 'v'" in said
    assert found(fit) == found(fit, "w") == TRUTH.tolist()


@pytest.mark.parametrize("kernel", ["auto", Categorical()])
def test_a_missing_value_among_categories_is_no_category(kernel):
    words = np.array(["p", "q"], object)[TRUTH]
    table = pd.DataFrame({"word": words, "flag": TRUTH == 1, "kind": pd.Categorical(words), "same": "x"})
    table = table.astype({"flag": "boolean"}).assign(name=[f"n{i}" for i in range(80)])
    table.iloc[0, 0], table.iloc[1, 1], table.iloc[79, 2] = None, pd.NA, np.nan
    fit, said = run(table, kernel)
    assert found(fit) == TRUTH.tolist()
    assert list(fit.parameters["v_level"].values) == ["word=p", "word=q", "flag=False", "flag=True", "kind=p", "kind=q"]
    assert "'same' (constant)" in said and "'name' (every row has a value of its own)" in said


def test_counts_with_zero_columns_zero_exposure_and_holes():
    rng = np.random.default_rng(0)
    depth = rng.uniform(1, 5, 80)
    table = pd.DataFrame(
        rng.poisson(depth[:, None] * np.array([[2, 60], [50, 3]])[TRUTH]), columns=["a", "b"], dtype=float
    )
    table = table.assign(zero=0, depth=depth)
    table.loc[0, "a"], table.loc[80] = np.nan, 0
    fit, said = run(table, Counts("depth"))
    assert found(fit)[:80] == TRUTH.tolist()
    assert "'zero' (constant)" in said
    low, high = fit.profiles("v").loc[(1, "rate", "a"), ["lower", "upper"]]
    assert 40 < low < 50 < high < 60


def test_a_regression_with_useless_predictors():
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 2, 80)
    table = pd.DataFrame({"y": 8 * TRUTH + x + rng.normal(0, 0.3, 80), "x": x, "twice": 2 * x, "flat": 1.0})
    table.loc[80] = np.nan
    fit, said = run(table, Regression(["x", "twice", "flat"]))
    assert found(fit)[:80] == TRUTH.tolist()
    assert "'flat' (constant)" in said and "'twice' (a multiple of 'x')" in said


@each_kernel
def test_an_entity_that_lacks_a_view_gets_its_label_from_the_others(kernel):
    table = clean(4)
    table.loc[[0, 1, 78, 79], ["c0", "c1"]] = np.nan
    fit, _ = run(table, views={"v": clic.View(["c0", "c1"], kernel), "w": clic.View(["c2", "c3"])})
    assert found(fit) == TRUTH.tolist()


def test_shared_columns_and_blank_rows_are_named():
    table = clean()
    table.loc[80] = np.nan
    fit, said = run(table, views={"v": clic.View(["c0", "c1"]), "w": clic.View(["c1", "c2"])})
    assert "Views 'v' and 'w' share 'c1'" in said
    assert "Entities with no data in any view: 1" in str(fit.summary())

"""Answers that would mislead come with a warning, and sound ones with none."""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import clic
from clic.answers import gradient, predict
from clic.answers.estimate import despite_thin_rows, estimate
from clic.answers.outside import outside, warn_if_fitted
from clic.answers.survival import about_follow_up
from clic.model.inputs import select_tables
from clic.model.plan import make_plan
from clic.model.serialize import decode, encode
from clic.results.columns import well_measured
from clic_plugins.kernels import Projected, Regression, Trajectory

pytestmark = pytest.mark.filterwarnings("error::clic.ClicWarning")
THIRDS = np.arange(300) % 3


def table_of(values):
    return select_tables(clic.Model({"x": clic.View("x")}), {"x": values})["x"]


def blobs(rng, width):
    return 6 + rng.normal(size=(300, width)) + 2 * rng.normal(size=(3, width))[THIRDS]


def counts(rng, width=200, base=3.0):
    mean = np.exp(rng.normal(base, 1, width) + rng.normal(0, 0.7, (3, width))[THIRDS] + rng.normal(0, 0.3, (300, 1)))
    return rng.negative_binomial(10, 10 / (10 + mean)).astype(float)


KINDS = {
    "narrow": lambda rng: blobs(rng, 4),
    "wide": lambda rng: blobs(rng, 100),
    "skewed": lambda rng: np.exp(blobs(rng, 8) / 2),
    "counts": counts,
    "low counts": lambda rng: counts(rng, 700, -1.5),
    "ratings": lambda rng: (blobs(rng, 12) / 2).round().clip(1, 5),
}


def flagged(values, change=lambda new: new):
    """The first 180 rows are fitted, with their true clusters."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        flags = predict.flags(table_of(values[:180]), THIRDS[:180], table_of(change(values[180:].copy())))
    return flags, " ".join(str(each.message) for each in said)


@pytest.mark.parametrize("kind", KINDS)
def test_rows_from_the_fitted_population_are_not_flagged_even_if_all_are_of_one_cluster(kind):
    for seed in range(3):
        for change in (lambda new: new, lambda new: new[::3], lambda new: new[:1], sparse.csr_array):
            flags, said = flagged(KINDS[kind](np.random.default_rng(seed)), change)
            assert not said and np.mean(flags != "") < 0.06


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        *((kind, lambda x: (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-9)) for kind in KINDS),
        ("narrow", lambda x: x * [1, 18, 1, 1]),
        ("wide", lambda x: 2**x),
        ("wide", lambda x: x[:, ::-1]),
        ("wide", lambda x: x * (np.arange(100) < 60)),
        ("skewed", np.log),
        ("counts", np.log1p),
    ],
)
def test_a_cohort_on_another_scale_is_flagged(kind, change):
    flags, said = flagged(KINDS[kind](np.random.default_rng(0)), change)
    assert (flags == "unlike").all() and "the new rows are unlike the fitted data" in said


def test_deeper_counts_are_alike_and_one_stray_or_incomplete_row_is_named():
    rng = np.random.default_rng(0)
    assert not flagged(counts(rng), lambda new: 3 * new)[1]
    values = blobs(rng, 40)
    values[185], values[187, 10:], values[188] = rng.permutation(values[185]), np.nan, np.nan
    flags, said = flagged(values)
    assert flags[5:9].tolist() == ["unlike", "", "incomplete", ""]
    assert "new rows (5) are unlike" in said and "new rows (7) lack most" in said


def test_predict_flags_what_it_warns_of(fit):
    view = fit.views[0]
    with pytest.warns(clic.ClicWarning, match="unlike the fitted data"):
        found = fit.predict(fit.data(view).select_dtypes(float) + 1000, draws=5).flags
    assert (found[view] == "unlike").all() and (found.drop(columns=view) == "").all(axis=None)


DIED = pd.Series(np.arange(12) % 3 == 0).astype(int)
DAYS = pd.Series(np.arange(12.0) + 2, name="days")


@pytest.mark.parametrize("name", ["CNSR", "censored", "is_censored", "OS.Censored", "alive"])
def test_a_frames_flag_of_censoring_is_turned_round_and_a_series_is_only_doubted(name):
    with pytest.warns(clic.ClicWarning, match="its zeros count as the events"):
        assert outside(pd.DataFrame({"days": DAYS, name: 1 - DIED}), DAYS.index).events.tolist() == DIED.tolist()
    with pytest.warns(clic.ClicWarning, match=f"The ones of '{name}' count as events"):
        assert outside(DAYS, DAYS.index, DIED.rename(name)).events.tolist() == DIED.tolist()


@pytest.mark.parametrize("name", ["event", "uncensored", "not_censored", "license"])
def test_other_names_are_events(name):
    assert outside(pd.DataFrame({"days": DAYS, name: DIED}), DAYS.index).events.tolist() == DIED.tolist()


def test_a_fitted_column_is_known_under_any_name_or_scale():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(blobs(rng, 30)).add_prefix("g").assign(ward=rng.choice([*"abc"], 300))
    tables = [table_of(frame), table_of(sparse.csr_array(reads := counts(rng, 50, -1.0)))]
    for values, name in [
        (frame["g7"], "g7"),
        (-np.exp(frame["g3"]), "g3"),
        (frame["ward"].str.upper(), "ward"),
        (reads[:, 4], "x_4"),
    ]:
        with pytest.warns(clic.ClicWarning, match=f"the column '{name}' of view 'x'"):
            warn_if_fitted(outside(np.asarray(values), frame.index), tables)
    for values in (THIRDS, frame["g7"] + rng.normal(0, 0.2, 300)):
        warn_if_fitted(outside(values, frame.index), tables)


@pytest.mark.parametrize(("visits", "said"), [(3, ["cluster 1 only from 0 to 2"]), (11, [])])
def test_a_curve_beyond_its_clusters_follow_up_is_pointed_out(visits, said):
    each = np.where(group := np.arange(20) % 2, visits, 12)
    frame = pd.DataFrame(
        {"who": np.repeat(np.arange(20), each), "t": np.concatenate([*map(np.arange, each)]), "y": 1.5}
    )
    table = select_tables(clic.Model({"v": clic.View("y", Trajectory("t"))}), frame, id="who")["v"]
    assert re.findall(r"cluster \d only[^.]*", " ".join(about_follow_up(table, group))) == said


def test_entities_with_little_data_do_not_hide_the_others_clusters():
    rng, group, thin = np.random.default_rng(0), np.arange(200) % 2, np.arange(200) >= 70
    labels = np.where(thin, rng.integers(2, size=(100, 200)), group)
    table = table_of(np.where(thin[:, None] & (np.arange(9) > 0), np.nan, rng.normal(size=(200, 9))))
    assert not estimate(labels, table.observed(), "vi").any()
    found = despite_thin_rows(labels, table.observed(), well_measured(table), "vi")
    assert clic.partitions.adjusted_rand_index(found[~thin], group[~thin]) == 1


def test_a_view_is_offered_for_adjust_only_where_that_runs():
    rng = np.random.default_rng(0)
    gaps = np.where(THIRDS[:, None], blobs(rng, 3), np.nan)
    for a, b, offer in [(blobs(rng, 3), gaps, "ba"), (gaps, blobs(rng, 3), "ab"), (blobs(rng, 99), blobs(rng, 60), "")]:
        model, data = clic.Model({view: clic.View(view) for view in "ab"}), {"a": a, "b": b}
        plan = make_plan(model, select_tables(model, data))
        found = re.findall(
            "give view '(.)' adjust='(.)'", gradient._remedy([*plan.tables.values()], partial(getattr, plan, "parts"))
        )
        assert found == [tuple(offer)] * bool(offer)
        for view, other in found:
            model = clic.Model({view: clic.View(view, adjust=other), other: clic.View(other)})
            assert "effect" in make_plan(model, select_tables(model, data)).parts[view][0].prepared.parameters


def lines(sd, count=2):
    rng = np.random.default_rng(0)
    x, group = rng.uniform(0, 4, 240), np.arange(240) % count
    return pd.DataFrame({"x": x, "y": 5 * group + np.where(group % 2, 2, -2) * x + rng.normal(0, sd, 240)})


@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.parametrize("sd", [0.002, 0.2, 1])
def test_the_prior_of_a_regressions_noise_adds_little_to_the_residuals(sd, count):
    model = clic.Model({"v": clic.View("y", Regression("x"))})
    data = make_plan(model, select_tables(model, lines(sd, count))).parts["v"][0].prepared.data
    assert 0.5 < np.sqrt(data["rate"]) * data["scale"] / sd < 2.5


def test_a_named_or_stored_prior_of_the_noise_stays_as_it_is():
    stored = encode(Regression("x"))
    del stored["settings"]["noise_scale"]
    for kernel, rate in [
        (decode(stored), 1),
        (Regression("x", standardize=False), 1),
        (Regression("x", precision_rate=2), 2),
    ]:
        model = clic.Model({"v": clic.View("y", kernel)})
        assert make_plan(model, select_tables(model, lines(0.2))).parts["v"][0].prepared.data["rate"] == rate


def test_a_projected_views_profiles_cover_the_columns_means():
    rng, group = np.random.default_rng(0), np.arange(120) % 2
    means = 3 * rng.normal(size=(2, 200)) * (np.arange(200) < 20)
    model = clic.Model({"v": clic.View("v", Projected())})
    data = {"v": means[group] + rng.normal(size=(120, 200))}
    fit = clic.sample(model, data, draws=20, warmup=30, chains=1, seed=0, init={"v": group})
    found, truth = fit.profiles("v"), means[group[fit.partition("v").drop_duplicates().sort_values().index]].ravel()
    assert 0.92 < np.mean((found["lower"] < truth) & (truth < found["upper"])) < 0.98

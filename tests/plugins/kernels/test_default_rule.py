"""The default kernel's rule, and the two kernels that it brings. Nothing here samples."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import clic
from clic.model.inputs import select_tables
from clic.model.plan import make_plan
from clic.model.serialize import decode, describe, encode
from clic.testing.bench import Bench
from clic_plugins.kernels import Measurements, Projected
from clic_plugins.kernels.default.measurements import find_errors
from clic_plugins.kernels.default.typical_cluster import typical_cluster, typical_prior

THIRDS = np.arange(150) % 3


def plan_of(values, kernel="auto"):
    model = clic.Model({"x": clic.View("x", kernel)})
    return make_plan(model, select_tables(model, {"x": values}))


def chosen(values):
    return describe(plan_of(values).model.views["x"].kernel)


def scores(values, kernel="auto"):
    return plan_of(values, kernel).parts["x"][0].prepared.data["y"]


def counts(rng, width=60, rate=1.0):
    return rng.poisson(rate * rng.lognormal(size=(3, width))[THIRDS])


def ratings(rng, width, points=7):
    return rng.binomial(points - 1, rng.uniform(0.2, 0.8, (3, width))[THIRDS])


@pytest.mark.parametrize(
    ("make", "kernel"),
    [
        (lambda rng: rng.normal(size=(150, 4)), "Measurements(log=[])"),
        (lambda rng: rng.lognormal(size=(150, 2)), "Measurements(log=['x_0', 'x_1'])"),
        (lambda rng: rng.normal(5000, 100, (150, 4)).round(), "Measurements(log=[])"),
        (lambda rng: rng.normal(size=(150, 40)), "Projected('measurements', rank=5)"),
        (lambda rng: counts(rng, 4, 2.0), "Counts()"),
        (lambda rng: counts(rng), "Projected('counts'"),
        (lambda rng: counts(rng, 200, 0.05), "Projected('counts'"),
        (lambda rng: ratings(rng, 8), "Ordinal()"),
        (lambda rng: ratings(rng, 50), "Projected('ratings'"),
        (lambda rng: ratings(rng, 200, 2), "Categorical(centred=True)"),
    ],
)
def test_a_view_of_one_kind_gets_one_kernel(make, kernel):
    assert chosen(make(np.random.default_rng(0))).startswith(kernel)


def test_low_counts_stay_one_matrix_though_a_column_is_never_0():
    values = counts(np.random.default_rng(0), 30, 0.7)
    values[:, 0] = np.random.default_rng(0).poisson(6, 150) + 1
    assert chosen(values).startswith("Projected('counts'")


@pytest.mark.parametrize("width", [300, 1500])
def test_peaks_are_counts_if_their_depth_varies_but_not_if_it_makes_two_groups(width):
    rng = np.random.default_rng(0)
    rates = rng.lognormal(-2.6, 0.8, (3, width))[THIRDS]
    assert chosen(1.0 * (rng.poisson(rates * rng.lognormal(0, 0.7, (150, 1))) > 0)) == "Projected('counts', rank=5)"
    assert "counts" not in chosen(1.0 * (rng.poisson(rates * np.where(THIRDS, 1, 5)[:, None]) > 0))


def test_columns_that_repeat_others_get_one_warning_in_all():
    (note,) = plan_of(np.repeat(np.random.default_rng(0).normal(size=(150, 25)), 4, axis=1)).notes
    assert "a multiple of 'x_0' or of 24 more" in note


def test_codes_are_two_values_or_a_few_whole_ones_that_repeat():
    steps = np.arange(48.0)
    columns = [steps % 6, steps % 7, steps % 2 / 2, steps % 3 / 2, np.where(steps < 9, steps % 3, np.nan)]
    assert clic.plugin.are_codes(np.column_stack(columns)).tolist() == [True, False, True, False, False]
    assert clic.plugin.are_codes(steps % 7, most=12)


def test_ratings_can_be_adjusted():
    model = clic.Model({"x": clic.View("x", adjust="batch")})
    data = {"x": ratings(np.random.default_rng(0), 6), "batch": np.arange(150) % 2}
    assert "effect" in make_plan(model, select_tables(model, data)).parts["x"][0].prepared.parameters


def test_a_clinical_table_is_divided_by_column():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"age": rng.normal(60, 5, 150).round(), "smokes": THIRDS % 2, "ward": np.array([*"abc"])[THIRDS]}
    )
    assert chosen(table) == "Mixed(Measurements(log=[]) on 'age'; Categorical(centred=True) on ['smokes', 'ward'])"


@settings(max_examples=15)
@given(st.integers(0, 99), st.sampled_from([1, 2, 8, 45]), st.integers(2, 11), st.integers(-5, 20))
def test_shifting_a_rating_scale_changes_nothing(seed, width, points, shift):
    values = ratings(np.random.default_rng(seed), width, points)
    values[0], values[1] = 0, points - 1
    (first,), (second,) = (plan_of(each).parts["x"] for each in (values, values + shift))
    assert describe(first.kernel) == describe(second.kernel)
    np.testing.assert_allclose(first.prepared.features, second.prepared.features, atol=1e-4)


@settings(max_examples=10)
@given(st.integers(0, 99), st.sampled_from([3, 30]), st.floats(-8, 8))
def test_the_units_of_measurements_change_nothing(seed, width, exponent):
    rng = np.random.default_rng(seed)
    values = np.exp(rng.normal(size=(150, width)) + 2 * rng.normal(size=(3, width))[THIRDS])
    np.testing.assert_allclose(scores(values), scores(values * 10**exponent), atol=2e-3)


@pytest.mark.parametrize("change", [lambda x: x, np.log1p, lambda x: x + 5], ids=["counts", "logged", "no zeros"])
def test_dense_and_sparse_forms_give_the_same_scores(change):
    values = change(counts(np.random.default_rng(1), 80, 0.3).astype(float))
    np.testing.assert_array_equal(scores(values), scores(sparse.csr_array(values)))


def test_scores_are_the_principal_components_of_the_standardized_columns():
    rng = np.random.default_rng(2)
    values = rng.normal(size=(150, 30)) + 3 * rng.normal(size=(3, 30))[THIRDS]
    left, sizes, _ = np.linalg.svd((values - values.mean(axis=0)) / values.std(axis=0, ddof=1), full_matrices=False)
    np.testing.assert_allclose(abs(scores(values, Projected(rank=2))), abs(left * sizes)[:, :2], atol=1e-3)


def test_depth_does_not_move_a_row_and_a_row_of_zeros_has_no_scores():
    values = counts(np.random.default_rng(3))
    values[1], values[2] = 7 * values[0], 0
    found = scores(values)
    np.testing.assert_allclose(found[1], found[0])
    assert np.isnan(found[2]).all() and not np.isnan(found[3:]).any()


def test_a_row_with_gaps_keeps_its_scores_until_too_little_is_left():
    rng = np.random.default_rng(4)
    values = 0.1 * rng.normal(size=(150, 40)) + 3 * rng.normal(size=(3, 40))[THIRDS]
    values[[3, 6]] = values[0]
    values[3, ::3], values[6, 2:] = np.nan, np.nan
    found = scores(values, Projected(rank=2))
    np.testing.assert_allclose(found[3], found[0], atol=0.2)
    assert np.isnan(found[6]).all()


def test_negative_counts_are_refused_by_place():
    values = counts(np.random.default_rng(5))
    values[4, 7] = -2
    with pytest.raises(clic.ClicError, match="column 'x_7', row 4 is -2"):
        plan_of(values, Projected("counts"))


@pytest.mark.parametrize("make", [counts, lambda rng: rng.lognormal(size=(150, 3))])
def test_what_was_found_in_the_data_is_stored_with_the_model(make):
    plan = plan_of(make(np.random.default_rng(6)))
    again = make_plan(decode(json.loads(json.dumps(encode(plan.model), allow_nan=False))), plan.tables)
    for name, value in plan.parts["x"][0].prepared.data.items():
        np.testing.assert_array_equal(again.parts["x"][0].prepared.data[name], value)


def test_a_logged_column_has_a_density_in_its_own_units():
    plan = plan_of(np.random.default_rng(7).lognormal(size=(150, 1)), Measurements(log=["x_0"]))
    model, grid = plan.model, np.sinh(np.linspace(-12, 12, 4001))
    part = plan.parts["x"][0].on_rows(select_tables(model, {"x": grid[:, None] / 100})["x"], is_new=True)
    bench = Bench(part)
    out = np.empty((len(bench.params.mean), len(grid)))
    bench.call("log_density", np.arange(len(grid), dtype=np.int32), out)
    assert np.trapezoid(np.exp(out[0] + part.prepared.log_jacobian), grid / 100) == pytest.approx(1, abs=1e-3)


def test_slipped_decimal_points_are_found_named_and_left_out():
    rng = np.random.default_rng(8)
    values = np.array([[24, 42, 20], [38, 110, 22], [18, 15, 15]])[THIRDS] * rng.lognormal(0, 0.1, (150, 3))
    values[5, 0] /= 10
    values[9, 2] *= 10
    plan = plan_of(values)
    assert np.argwhere(np.isnan(plan.parts["x"][0].prepared.data["y"])).tolist() == [[5, 0], [9, 2]]
    assert "column 'x_0', row 5" in plan.notes[0] and "recording errors" in plan.notes[0]
    assert np.argwhere(np.isnan(plan.subset(np.array([1, 9])).parts["x"][0].prepared.data["y"])).tolist() == [[1, 2]]
    assert not np.isnan(scores(values, Measurements(screen=False))).any()


@given(st.integers(0, 999), st.integers(2, 6))
def test_neither_ordinary_rows_nor_a_small_group_are_errors(seed, width):
    values = np.random.default_rng(seed).normal(size=(500, width))
    values[:10, 0] += 30
    assert not len(find_errors(values, np.full(width, 30.0)))


@given(st.integers(0, 999), st.integers(1, 5))
def test_a_few_far_rows_that_no_power_of_ten_explains_are_kept(seed, rows):
    values = np.random.default_rng(seed).lognormal(3, 0.05, (300, 3))
    values[:rows, 1] *= 3
    assert not np.isnan(scores(values, Measurements())).any()


def test_the_prior_narrows_for_tight_groups_but_not_for_a_continuum_or_for_whole_numbers():
    rng = np.random.default_rng(9)
    grid = np.stack(np.divmod(np.arange(600) % 25, 5), axis=1) - 2.0
    assert typical_cluster(grid + 0.1 * rng.normal(size=grid.shape), 0.6).covariance.diagonal() == pytest.approx(
        0.015, rel=0.2
    )
    for values in (grid, rng.uniform(-2.5, 2.5, (600, 2))):
        assert typical_cluster(values, 0.6).covariance.diagonal() == pytest.approx(0.3 * values.var(axis=0), rel=0.1)


def test_the_tails_are_heavy_unless_the_groups_own_are_light():
    rng, centres = np.random.default_rng(10), 10 * np.eye(3)[THIRDS]
    noises = rng.uniform(-1, 1, (150, 3)), rng.standard_t(4, (150, 3))
    assert [typical_prior(centres + noise, 0.6)["df"] for noise in noises] == [50, 8]


@pytest.mark.long
@pytest.mark.parametrize("kernel", [Measurements(log=[]), Projected(rank=2)])
def test_the_kernels_keep_the_joint_distribution(kernel):
    clic.testing.check_kernel(kernel, replicates=900)


def test_numbered_batches_get_an_effect_each_and_ages_a_slope():
    data = {"x": np.random.default_rng(0).normal(size=150), "batch": np.arange(150) % 4, "age": np.arange(150) // 3}
    model = clic.Model({"x": clic.View("x", adjust=["batch", "age"])})
    plan = make_plan(model, select_tables(model, data))
    assert plan.parts["x"][0].coords("term") == ["batch=1", "batch=2", "batch=3", "age"]
    whole, some = (each.parts["x"][0].prepared.data["design"] for each in (plan, plan.subset(np.array([2, 3]))))
    np.testing.assert_allclose(some, whole[:, 2:4])

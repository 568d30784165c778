"""The analyses on views that are not plain measurements: long, adjusted, censored, and counts with given totals."""

import numpy as np
import pandas as pd
import pytest

import clic
from clic.answers import markers
from clic.results.columns import slopes_within
from clic_plugins.kernels import Counts, Gaussian, Multinomial, Survival, Trajectory

N = 80
GROUP = np.arange(N) % 2


def fitted(view, data, **arguments):
    return clic.sample(clic.Model({"v": view}), data, draws=40, warmup=60, chains=1, seed=0, **arguments)


@pytest.fixture(scope="module")
def crossing():
    """Lines of slope -1 and 1 with one mean. Entity 0 has one measurement, and 1 has none."""
    owners, time = np.repeat(np.arange(N), 4), np.tile([3.0, 0, 1, 2], N)
    y = (2 * GROUP[owners] - 1) * (time - 1.5) + np.random.default_rng(0).normal(0, 0.3, 4 * N)
    y[1:8] = np.nan
    table = pd.DataFrame({"id": owners, "week": time, "y": y})
    return table, fitted(clic.View("y", Trajectory("week", 1)), table, id="id")


def test_curves_with_one_mean_are_told_apart_by_their_slopes(crossing):
    table, fit = crossing
    rising = fit.markers("v").loc[fit.partition("v")[3]]
    slopes = [np.polyfit(own["week"], own["y"], 1)[0] for owner, own in table.groupby("id") if owner > 1 and owner % 2]
    assert list(rising.index) == ["y per week", "y"] and rising["effect"].iloc[0] > 5
    assert rising["mean"].iloc[0] == pytest.approx(np.mean(slopes))


def test_a_long_view_is_checked_against_its_own_kernel(crossing):
    found = crossing[1].check()
    assert set(found["reference"]) == {"kernel"} and not found["misfit"].any()


def test_a_long_view_is_drawn_as_a_line_for_each_entity(crossing):
    from clic.plot import canvas, clusters

    table, fit = crossing
    lines = clusters(fit, "v", ax=canvas.DETACHED).lines
    expected = table[table["id"] == 3].sort_values("week")[["week", "y"]]
    np.testing.assert_array_equal(lines[fit.partition("v")[3]].get_xydata()[:4], expected)
    assert sum(np.isfinite(line.get_ydata()).sum() for line in lines) == table["y"].count()


def test_curves_are_not_compared_with_their_means(crossing):
    means = fitted(clic.View("y", Gaussian()), crossing[1].data("v"))
    with pytest.raises(clic.ClicError, match="a density of repeated measurements and the other a density"):
        clic.compare({"curves": crossing[1], "means": means})


@pytest.mark.long
def test_what_a_view_is_adjusted_for_is_in_the_summary_and_makes_no_marker(monkeypatch):
    rng = np.random.default_rng(0)
    batch = np.where(rng.random(N) < 0.5, GROUP, rng.integers(2, size=N))
    table = pd.DataFrame(rng.normal(size=(N, 3)) + np.outer(GROUP, [8, 0, 0]) + np.outer(batch, [0, 9, 9]))
    table = table.add_prefix("y").assign(batch=np.array(["u", "v"])[batch])
    table.loc[:4, "y2"] = np.nan
    fit = fitted(clic.View("y*", Gaussian("diagonal"), components=2, adjust="batch"), table)
    found = fit.markers("v").loc[fit.partition("v")[1]]
    assert found.loc["y0", "effect"] > 5 and (found.loc[["y1", "y2"], "effect"].abs() < 0.6).all()
    assert found.loc["y1", "mean"] == pytest.approx(table["y1"][GROUP == 1].mean())
    # The group's standard error, in residual standard deviations, from a regression on group and batch.
    design = np.column_stack([GROUP, batch, np.ones(N)])
    error = np.linalg.inv(design.T @ design)[0, 0] ** 0.5
    assert found.loc["y1", "upper"] - found.loc["y1", "effect"] == pytest.approx(1.96 * error, rel=0.03)
    assert "adjusted for:       batch\n" in str(fit.summary())
    monkeypatch.setattr(markers, "_CELLS_AT_ONCE", N)
    pd.testing.assert_frame_equal(fit.markers("v").loc[fit.partition("v")[1]], found)


def test_a_covariate_that_varies_only_between_groups_has_no_slope():
    values = np.random.default_rng(0).normal(size=(N, 1)) + 0.7
    assert abs(slopes_within(values, GROUP, 0.1 + 0.7 * GROUP[:, None]).item()) < 1e-9


@pytest.mark.parametrize("end", [10, 30], ids=["mostly censored", "mostly events"])
def test_censoring_is_not_taken_for_misfit(end):
    times = 20 * np.random.default_rng(0).weibull(1, N)
    fit = fitted(clic.View(["time", "event"], Survival()), {"time": np.minimum(times, end), "event": times < end})
    with pytest.warns(clic.ClicWarning, match="View 'v': 'time', 'event' could not be checked"):
        assert fit.check().empty


def test_counts_given_their_totals_are_not_compared_with_plain_counts():
    counts = {"y": np.random.default_rng(0).poisson(6, (N, 3))}
    fits = {str(kernel): fitted(clic.View("y", kernel), counts) for kernel in (Multinomial(), Counts())}
    with pytest.raises(clic.ClicError, match="probabilities given each row's total and the other probabilities"):
        clic.compare(fits)


def test_a_missing_rows_counts_are_as_unsure_as_the_other_rows_depths():
    rng = np.random.default_rng(0)
    counts = rng.multinomial(np.where(GROUP, 100, 10_000), [0.5, 0.3, 0.2]).astype(float)
    counts[0] = np.nan
    filled = fitted(clic.View("y", Multinomial()), {"y": counts}).impute("v")
    assert filled.lower.iloc[0, 0] < 60 and filled.upper.iloc[0, 0] > 4_000

"""Choosing the power, and fitting along a path of powers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import mutual_info_score

import clic
from clic.answers.resolutions import Resolutions
from clic.defaults import power
from clic.defaults.power import Rung
from clic.model.serialize import decode
from clic_plugins.kernels import Gaussian
from tests.testing.plain_kernel import PlainNormal

SHORT = {"draws": 30, "warmup": 60, "chains": 2, "progress": False}


def automatic(values, seed=1, **options):
    model = clic.Model({"x": clic.View("x", Gaussian("full"), power="auto")}, rho="independent")
    fit = clic.sample(model, {"x": values}, seed=seed, **SHORT | options)
    return fit, decode(fit._source.header.chosen_model).views["x"].power


def groups(draw):
    return draw(np.random.default_rng(0), (400, 3)) + 12 * (np.arange(400) % 2)[:, None]


def test_a_kernel_that_fits_keeps_the_ordinary_posterior():
    assert automatic(groups(lambda rng, size: rng.normal(size=size)))[1] == 1


@pytest.mark.long
def test_misfit_lowers_the_power_alike_for_any_seed_and_cores_and_the_file_keeps_it(tmp_path):
    values = groups(lambda rng, size: rng.lognormal(0, 0.8, size))
    (first, chosen), (second, again) = automatic(values, path=tmp_path / "fit.nc"), automatic(values, 2, cores=1)
    assert chosen == again < 1
    assert clic.join([first, second]).labels.sizes["chain"] == 4
    longer = clic.resume(tmp_path / "fit.nc", 40, progress=False)
    assert longer.labels.equals(automatic(values, draws=40)[0].labels)
    assert longer.model.views["x"].power == "auto"
    assert f"{chosen:g}" in str(longer.summary())


@pytest.mark.parametrize("wanted", [0.5, "auto"])
def test_a_kernel_without_the_ability_is_refused(wanted):
    model = clic.Model({"x": clic.View("x", PlainNormal(), power=wanted)})
    with pytest.raises(clic.ClicError, match=r"View 'x'.*cannot raise its likelihood to a power"):
        clic.sample(model, {"x": np.arange(9.0)}, **SHORT)


def test_the_sharpest_clusters_are_taken_at_the_highest_power_that_finds_them():
    rungs = [
        Rung(1.0, 1.2, 1.5, 1.5, (7,)),
        Rung(0.9, 1.0, 0.5, 0.5, (3,)),
        Rung(0.8, 1.0, 0.1, 0.1, (3,)),
        Rung(0.7, 0.9, 0.3, 0.3, (2,)),
    ]
    assert power.choose(rungs).power == 0.9
    assert power.erases(Rung(0.6, 0.6, 0.0, 0.0, (2,)), rungs) and not power.erases(rungs[3], rungs[:3])


def test_a_rare_group_keeps_the_highest_power_at_which_the_rest_is_not_patched():
    doubts = {1.0: 2.3, 0.9: 1.8, 0.8: 0.2, 0.7: 0.03, 0.6: 0.02, 0.5: 0.05}
    assert power.choose([Rung(each, 0.07, doubt, doubt, (2,)) for each, doubt in doubts.items()]).power == 0.8


def test_under_misfit_the_power_keeps_away_from_where_clusters_come_and_go():
    rungs = [Rung(1.0, 1.2, 1.5, 1.5, (7,)), *(Rung(each, 1.0, 0.2, 0.2, (3,)) for each in (0.8, 0.7, 0.6))]
    assert power.choose(rungs).power == 0.7


@pytest.mark.parametrize(("lowest", "trials"), [(0.6, [0.6]), (0.7, [0.6, 0.7]), (0.9, [0.6, 0.7])])
def test_clusters_that_outlasted_their_power_are_sought_at_the_next_higher(lowest, trials):
    rungs = [Rung(1.0, 1.2, 1.5, 1.5, (7,)), Rung(0.7, 1.1, 1.5, 1.5, (5,)), Rung(0.6, 1.0, 0.1, 0.1, (3,))]
    tried = []

    def afresh(value):
        tried.append(value)
        return Rung(value, 1.0, 0.1, 0.1, (3,)) if value >= lowest else Rung(value, 0.5, 0.1, 0.1, (2,))

    assert power.confirm(rungs, afresh).power == (1 if lowest == 0.9 else lowest)
    assert tried == trials


def test_chains_that_differ_count_for_more_than_a_doubt_that_they_share():
    assert power.choose([Rung(1.0, 1.0, 0.4, 0.1, (5,)), Rung(0.9, 1.0, 0.6, 0.6, (3,))]).power == 0.9


def test_accidental_clusters_are_not_worth_keeping():
    rungs = [Rung(1.0, 0.1, 2.0, 2.0, (4,)), Rung(0.9, 0.01, 1.0, 1.0, (2,)), Rung(0.8, 0.0, 0.1, 0.1, (1,))]
    assert power.choose(rungs).power == 0.8
    assert not power.erases(rungs[2], rungs[:2])


@given(st.integers(0, 999))
def test_shared_and_disputed_information_are_the_textbook_ones(seed):
    labels = np.random.default_rng(seed).integers(4, size=(2, 4, 1, 25), dtype=np.int16)
    pairs = list(zip(labels[0, :, 0], labels[1, :, 0], strict=True))
    shared = np.mean([mutual_info_score(*pair) for pair in pairs])
    own = np.mean([mutual_info_score(a, a) + mutual_info_score(b, b) for a, b in pairs])
    assert power._measure(1.0, labels)[1:3] == pytest.approx((shared, own - 2 * shared))


class Given:
    """A fit whose partition is known."""

    views, converged = ("x",), True

    def __init__(self, *labels):
        self.labels, self._numbered = labels, self

    def partition(self, view):
        return pd.Series(self.labels)


def test_a_path_says_how_clusters_descend_and_how_long_they_persist():
    path = Resolutions({1.0: Given(1, 1, 2, 2, 0, 0, 0), 0.3: Given(*[0] * 7), 0.6: Given(0, 0, 0, 0, 1, 1, 1)})
    table = path.clusters("x")
    assert table.loc[1.0, "parent"].tolist() == [1, 0, 0]
    assert table.loc[1.0, "persists_from"].tolist() == [0.6, 1.0, 1.0]
    assert table.loc[0.6, "persists_to"].tolist() == [0.6, 1.0]
    assert path.summary()["clusters", "x"].tolist() == [1, 2, 3]


@pytest.mark.filterwarnings("ignore:The chains do not agree")
def test_each_fit_of_a_path_is_that_of_its_power_and_the_tree_shows_them():
    data = {"x": groups(lambda rng, size: rng.normal(size=size))[:60], "y": np.arange(60.0)}

    def model(value):
        return clic.Model({"x": clic.View("x", Gaussian("full"), power=value), "y": clic.View("y", Gaussian("full"))})

    path = clic.resolutions(model(1), data, [1, 0.02], views="x", seed=3, **SHORT)
    assert path[0.02].labels.equals(clic.sample(model(0.02), data, seed=3, **SHORT).labels)
    assert path.partitions("x").nunique().to_dict() == {0.02: 1, 1.0: 2}
    axes = clic.plot.resolutions(path, "x")
    assert [len(row.get_offsets()) for row in axes.collections] == [1, 2] and len(axes.lines) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [({"powers": []}, "powers"), ({"powers": [2]}, "at most 1"), ({"views": "z"}, "no view"), ({"path": "a"}, "save")],
)
def test_a_path_that_cannot_be_followed_is_refused(options, message):
    with pytest.raises(clic.ClicError, match=message):
        clic.resolutions(clic.Model({"x": clic.View("x")}), {"x": np.arange(9.0)}, **options)

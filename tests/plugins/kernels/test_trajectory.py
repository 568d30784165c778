import numpy as np
import pandas as pd
import pytest
from scipy import stats

import clic
from clic.engine.binding import BoundPart
from clic.model.inputs import select_tables
from clic.model.plan import make_plan
from clic.testing import check_kernel
from clic_plugins.kernels import Trajectory

ODD = {"coefficient_sd": 1.4, "effect_sd": 0.9, "precision_shape": 2.5, "precision_rate": 0.8}
MODEL = clic.Model({"growth": clic.View("y", Trajectory("age")), "sex": clic.View("sex", "categorical")})


def visits(n, seed=0):
    """Half the children rise and half rise and fall, with the same mean; each has a level of its own."""
    rng = np.random.default_rng(seed)
    who = rng.permutation(np.repeat(np.arange(n), rng.integers(5, 9, n)))
    age = rng.uniform(0, 10, len(who))
    y = 50 + np.where(who % 2, 4 * (age - 5), 8 - (age - 5) ** 2) + rng.normal(0, 5, n)[who] + rng.normal(size=len(who))
    return pd.DataFrame({"who": who, "age": age, "y": np.where(rng.random(len(y)) < 0.05, np.nan, y), "sex": who % 2})


@pytest.mark.parametrize(
    ("kernel", "replicates"),
    [
        (Trajectory("t", **ODD), 900),
        pytest.param(Trajectory("t", 3), 3000, marks=pytest.mark.long),
        pytest.param(Trajectory("t", 1, effects="level", **ODD), 1500, marks=pytest.mark.long),
        pytest.param(Trajectory("t", 0, effects="none", **ODD), 1500, marks=pytest.mark.long),
    ],
)
def test_it_conforms(kernel, replicates):
    check_kernel(kernel, replicates=replicates)


def test_density_and_evidence_are_those_of_the_multivariate_normal_at_a_power():
    data, power = visits(4), 0.6
    model = clic.Model({"v": clic.View("y", Trajectory("age", **ODD), power=power)})
    bound = BoundPart(make_plan(model, select_tables(model, data, id="who")).parts["v"][0], 2)
    given, params, rows, densities = bound.data, bound.params, np.arange(4, dtype=np.int32), np.empty((2, 4))
    bound.call("draw_prior", np.random.default_rng(1))
    bound.call("log_density", rows, densities)
    sds = np.array([params.level_sd, params.slope_sd])
    effects = np.outer(sds, sds) * [[1, params.correlation], [params.correlation, 1]]
    owners, z = np.repeat(np.arange(4), np.diff(given.offsets)), np.vander(given.time, 2, increasing=True)
    covariance = (owners[:, None] == owners) * (z @ effects @ z.T) + params.sd**2 * np.eye(len(z))
    curve = np.polyval(np.polyfit([-1, 0, 1], params.curve[1], 2), given.time)
    assert densities[1].sum() == pytest.approx(stats.multivariate_normal.logpdf(given.y, curve, covariance))
    legendre = ODD["coefficient_sd"] * np.polynomial.legendre.legvander(given.time, 2)
    marginal, at_zero = (
        stats.multivariate_normal.logpdf(given.y, cov=covariance / power + more) for more in (legendre @ legendre.T, 0)
    )
    assert bound.call("log_evidence", rows, 0) == pytest.approx(marginal - at_zero)


def test_curves_are_found_stored_resumed_and_predicted(tmp_path):
    data, settings = visits(60), {"id": "who", "warmup": 100, "chains": 1, "seed": 0}
    fit = clic.sample(MODEL, data, draws=40, **settings)
    partition = fit.partition("growth")
    assert clic.partitions.adjusted_rand_index(partition.to_numpy(), partition.index.to_numpy() % 2) == 1
    curve = fit.profiles("growth").loc[partition[1]].xs("curve")["mean"]
    np.testing.assert_allclose(curve, [30, 50, 70], atol=3)
    assert fit.posterior["growth_level_sd"].mean() == pytest.approx(5, abs=1.5)

    clic.sample(MODEL, data, draws=10, path=tmp_path / "a.nc", **settings)
    again = clic.resume(tmp_path / "a.nc", 40)
    assert (again.parameters["growth_curve"].values == fit.parameters["growth_curve"].values).all()
    pd.testing.assert_frame_equal(again.data("growth"), fit.data("growth"))

    labels = again.predict(visits(10, seed=1).drop(columns="sex"), draws=20).labels["growth"]
    assert labels.tolist() == partition[labels.index].tolist()


@pytest.mark.parametrize(
    ("data", "id", "message"),
    [
        (visits(4), None, "every entity has one row.*id="),
        (visits(4).assign(age=1), "who", "fewer than two different times"),
        (visits(4).assign(age=lambda d: d.age.where(d.who != 2)), "who", "the time in column 'age', row 2 is missing"),
    ],
)
def test_a_table_without_trajectories_is_refused(data, id, message):
    with pytest.raises(clic.ClicError, match=message):
        make_plan(MODEL, select_tables(MODEL, data, id=id))

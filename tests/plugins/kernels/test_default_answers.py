"""The default call finds the groups that are there, and no others. The sampler's own tests are elsewhere."""

import numpy as np
import pytest

import clic
from clic.partitions import adjusted_rand_index
from tests.benchmarks.known_groups import CASES, holds

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::clic.ClicWarning")]
SHORT = {"draws": 100, "warmup": 300, "thin": 2, "chains": 2}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
def test_known_groups_are_found(case):
    assert holds(case, 0, **SHORT)


@pytest.mark.parametrize("width", [4, 40])
def test_batches_twice_as_far_apart_as_the_groups_are_adjusted_away(width):
    rng = np.random.default_rng(0)
    group, batch = rng.integers(3, size=400), rng.integers(4, size=400)
    centres, shifts = (np.linalg.qr(rng.normal(size=(width, 4))).Q.T for _ in range(2))
    values = rng.normal(size=(400, width)) + 5 * centres[group] + 10 * shifts[batch]
    model = clic.Model({"x": clic.View("x", adjust="batch")})
    fit = clic.sample(model, {"x": values, "batch": np.array([*"abcd"])[batch]}, seed=1, progress=False, **SHORT)
    assert adjusted_rand_index(fit.partition("x").to_numpy(), group) >= 0.9

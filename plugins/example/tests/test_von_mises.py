import subprocess
import sys

import numpy as np
import pytest
from clic_von_mises import VonMises

import clic


def test_it_conforms():
    clic.testing.check_kernel(VonMises(period=24))


def test_its_entry_point_gives_it_a_name():
    assert clic.View("x", "von_mises").kernel == VonMises()


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    rng = np.random.default_rng(0)
    hours = (np.repeat([0, 11], [60, 40]) + rng.normal(0, 0.8, 100)) % 24
    model = clic.Model({"time": clic.View("hour", VonMises(period=24))})
    return clic.sample(model, {"hour": hours}, seed=1, chains=2, path=tmp_path_factory.mktemp("fit") / "fit.nc")


def test_a_cluster_can_straddle_midnight(fit):
    assert fit.partition("time").tolist() == [0] * 60 + [1] * 40


def test_the_predictive_density_integrates_to_one(fit):
    hours = np.arange(0, 24, 0.05)
    assert np.exp(fit.predict({"hour": hours}, draws=50).log_density).sum() * 0.05 == pytest.approx(1, abs=1e-6)


def test_the_fit_reopens_without_the_plugin(fit):
    program = (
        "import sys; sys.modules['clic_von_mises'] = None\n"
        "import clic; fit = clic.open(sys.argv[1]); print(fit.summary(), fit.profiles('time')); fit.model"
    )
    done = subprocess.run([sys.executable, "-c", program, fit.path], capture_output=True, text=True)
    assert "60, 40" in done.stdout and "VonMises(period=24)" in done.stdout and "kappa" in done.stdout
    assert "needs the kernel plugin 'von_mises'" in done.stderr

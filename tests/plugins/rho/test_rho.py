import pytest

import clic
from clic.testing import check_rho
from clic_plugins.rho import FixedRho, GammaRho, GridRho, Independent, StirlingGammaRho


@pytest.mark.parametrize(
    "updater",
    [
        GammaRho(),
        GammaRho(0.2, 3),
        GridRho([0.1, 0.5, 1, 1, 4, 25]),
        FixedRho(2),
        Independent(),
        StirlingGammaRho(),
        StirlingGammaRho(6, 2, m=10),
    ],
    ids=repr,
)
def test_every_bundled_updater_conforms(updater):
    check_rho(updater)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: GammaRho(0, 1), "GammaRho.shape must be a positive"),
        (lambda: GammaRho(1, float("nan")), "GammaRho.rate"),
        (lambda: FixedRho(-1), "FixedRho.value"),
        (lambda: GridRho([]), "GridRho.values"),
        (lambda: GridRho([1, 0]), "not 0"),
        (lambda: StirlingGammaRho(1, 2), "1 < a / b < m"),
        (lambda: StirlingGammaRho(50, 1).prepare(20), "is 20"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(clic.ClicError, match=message):
        build()

"""The paper's 19 simulated scenarios: how the data arise, and how they are fitted.

Where the paper's text and its data differ, the simulators follow the data; docs/paper.md lists those places.
"""

import zlib
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np
import pandas as pd
from numpy.random import Generator

from clic.plugin import Kernel
from clic_plugins.kernels import Gaussian, Regression
from tests.studies.running import Length


@attrs.frozen
class Scenario:
    """`simulator(n, rng)` gives view v's columns as `x<v>` or `x<v>_<j>`, and its true labels as `true<v>`."""

    name: str
    simulator: Callable[[int, Generator], pd.DataFrame]
    kernels: tuple[Kernel, ...]
    n: int = 200
    components: int = 5
    length: Length = Length(10_000, 10_000, 2)

    @property
    def views(self) -> dict[str, Kernel]:
        return {f"x{v}": kernel for v, kernel in enumerate(self.kernels, 1)}

    def simulate(self, seed: int, replicate: int = 0) -> pd.DataFrame:
        return self.simulator(self.n, np.random.default_rng([seed, zlib.crc32(self.name.encode()), replicate]))


def columns(data: pd.DataFrame, view: str) -> list[str]:
    return [name for name in data.columns if name.split("_")[0] == view]


def inputs(data: pd.DataFrame) -> pd.DataFrame:
    """The table to fit. A view cannot model a column and condition on it, so regressions get a copy of `x1`."""
    return data.assign(predictor=data["x1"]) if "x1" in data else data


def truth(data: pd.DataFrame, view: str) -> np.ndarray:
    return data[view.replace("x", "true")].to_numpy()


def _labels(n: int, rng: Generator, first: float = 1 / 2) -> np.ndarray:
    return np.where(rng.random(n) < first, 1, 2)


def _pair(n: int, rng: Generator, copied: float, first: float = 1 / 2) -> tuple[np.ndarray, np.ndarray]:
    """The second label copies the first with probability `copied`, and is otherwise drawn afresh."""
    one = _labels(n, rng, first)
    return one, np.where(rng.random(n) < copied, one, _labels(n, rng, first))


def _sign(labels: np.ndarray) -> np.ndarray:
    return 3.0 - 2 * labels


def _noisy(means: np.ndarray, variance: float, rng: Generator) -> np.ndarray:
    return rng.normal(means, variance**0.5)


def two_views(n: int, rng: Generator, copied: float, variance: float) -> pd.DataFrame:
    one, two = _pair(n, rng, copied)
    x1, x2 = _noisy(_sign(one), 0.2, rng), _noisy(-_sign(two), variance, rng)
    return pd.DataFrame({"x1": x1, "x2": x2, "true1": one, "true2": two})


def regression(n: int, rng: Generator, copied: float, variance: float) -> pd.DataFrame:
    one, two = _pair(n, rng, copied)
    x1 = _noisy(_sign(one), 0.2, rng)
    return pd.DataFrame({"x1": x1, "x2": _noisy(-_sign(two) * x1, variance, rng), "true1": one, "true2": two})


def three_views(n: int, rng: Generator) -> pd.DataFrame:
    one = _labels(n, rng)
    two = np.where(rng.random(n) < 1 / 3, 3 - one, one)
    three = np.choose(rng.integers(3, size=n), [one, two, _labels(n, rng)])
    x1, x2, x3 = _noisy(_sign(one), 0.2, rng), _noisy(-_sign(two), 0.2, rng), _noisy(2 * _sign(three), 1.0, rng)
    return pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "true1": one, "true2": two, "true3": three})


def wide_views(n: int, rng: Generator, width: int) -> pd.DataFrame:
    one, two = _pair(n, rng, 0.8, first=1 / 3)
    first = {f"x1_{j + 1}": _noisy(_sign(one) * (-1) ** j, 0.4, rng) for j in range(2)}
    second = {f"x2_{j + 1}": _noisy(-_sign(two) * (-1) ** j, 0.4, rng) for j in range(width)}
    return pd.DataFrame(first | second | {"true1": one, "true2": two})


_RAW, _SCALED = Gaussian("shared", standardize=False), Gaussian("shared")
_SLOPE = Regression(("predictor",), intercept=False, standardize=False)
_COPIED = {1: 1.0, 2: 2 / 3, 3: 0.0}

SCENARIOS = {
    scenario.name: scenario
    for scenario in [
        *(
            Scenario(
                f"two_view_case{case}_eta{hundredths:03}",
                partial(two_views, copied=copied, variance=hundredths / 100),
                (_RAW, _RAW),
            )
            for hundredths in (20, 45)
            for case, copied in _COPIED.items()
        ),
        *(
            Scenario(
                f"regression_case{case}", partial(regression, copied=_COPIED[case], variance=variance), (_RAW, _SLOPE)
            )
            for case, variance in {1: 0.5, 2: 0.5, 3: 0.2}.items()
        ),
        Scenario("three_view", three_views, (_SCALED,) * 3),
        *(
            Scenario(
                f"dimension_n{n}_d{width}",
                partial(wide_views, width=width),
                (_SCALED, _SCALED),
                n,
                components=10,
                length=Length(5_000, 12_500, 2),
            )
            for n in (100, 200, 500)
            for width in (2, 10, 25)
        ),
    ]
}

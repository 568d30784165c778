"""`check_rho`."""

import numpy as np
from scipy import special, stats

from clic.compiled.bundle import Bundle
from clic.compiled.calls import require_result
from clic.engine.binding import function_of
from clic.plugin import RhoUpdater, resolve
from clic.testing.common import FALSE_ALARM, check_round_trip, failing_on_errors, frequency_p_value, require
from clic.validation import as_integer

_N, _STEPS = 40, 15


@failing_on_errors
def check_rho(updater: RhoUpdater | str, *, seed: int = 0, replicates: int = 2000) -> None:
    """Check that `update` is seeded, and draws from the conditional distribution that `log_prior` implies.

    Each replicate makes 15 updates from `start`, which must be enough to forget it.
    """
    updater = resolve(updater, RhoUpdater)
    name, data, update = type(updater).__name__, Bundle(updater.prepare(_N)), function_of(updater, "update")
    check_round_trip(updater)
    require(type(updater).log_prior is not RhoUpdater.log_prior, f"{name} needs log_prior to be checked against.")

    def draw(roots: int, count: int) -> np.ndarray:
        rng, found = np.random.default_rng([as_integer(seed, "seed", least=0), roots]), np.empty(count)
        for index in range(count):
            rho = float(updater.start(_N, rng))
            for _ in range(_STEPS):
                rho = float(require_result(update, update(data, rho, roots, _N, rng), True))
                require(rho > 0, f"{name} gave rho = {rho}, which must be positive.")
            found[index] = rho
        return found

    require(
        (draw(3, 5) == draw(3, 5)).all(),
        f"{name} differs between two runs with one seed. Draw only from `rng`.",
    )
    for roots in (1, 4, 12):
        values = draw(roots, as_integer(replicates, "replicates", least=100))
        require(
            all(updater.log_prior(x, _N) > -np.inf for x in set(values)),
            f"{name} gave a rho that its prior excludes.",
        )
        p_value = _p_value(updater, values, roots)
        require(
            p_value > FALSE_ALARM,
            f"{name}.update does not draw from prior(rho) * rho^roots * Gamma(rho) / Gamma(rho + n) at "
            f"roots = {roots}, n = {_N} (p = {p_value:.1g}).",
        )


def _p_value(updater: RhoUpdater, values: np.ndarray, roots: int) -> float:
    support, counts = np.unique(values, return_counts=True)
    continuous = len(support) > len(values) / 2
    if continuous:
        support = np.exp(np.linspace(np.log(support[0]) - 15, np.log(support[-1]) + 5, 20_000))
    elif len(support) == 1:
        others = [x for x in (values[0] * 0.999, values[0] * 1.001) if x != values[0]]
        return 0.0 if any(updater.log_prior(x, _N) > -np.inf for x in others) else 1.0
    logs = np.array([updater.log_prior(x, _N) for x in support]) + (roots + continuous) * np.log(support)
    chances = special.softmax(logs - np.log(support[:, None] + np.arange(_N)).sum(axis=1))
    if not continuous:
        return frequency_p_value(counts, chances)
    return float(stats.kstest(np.interp(values, support, np.cumsum(chances) - chances / 2), "uniform").pvalue)

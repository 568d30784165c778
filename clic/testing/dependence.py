"""`check_dependence`."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from clic.model.config import GammaPrior
from clic.model.serialize import decode, encode
from clic.plugin import Dependence, Schedule, resolve
from clic.plugin.dependence import steps_of
from clic.testing.common import FALSE_ALARM, check_round_trip, failing_on_errors, require
from clic.testing.simulation import Simulation
from clic.validation import as_integer, as_names

_VIEWS = ((1.5, 3), (GammaPrior(3, 2), None), (GammaPrior(3, 2), 4), (0.8, None))  # (gamma, components), in turn
_ENTITIES, _SWEEPS, _RHO = 12, 8, GammaPrior(2, 0.7)


@failing_on_errors
def check_dependence(
    dependence: Dependence | str, views: Sequence[str] = ("a", "b", "c"), *, seed: int = 0, replicates: int = 2000
) -> None:
    """Check that a dependence prior places each of `views` once, can be stored, and is sampled exactly.

    Each replicate draws labels from the prior's urns, in NumPy, and data given them. A few sweeps of the default
    schedule must then leave the distribution of the labels, the weights and each rho as it was.
    """
    dependence, names = resolve(dependence, Dependence), as_names(views, "views")
    name, steps = type(dependence).__name__, steps_of(dependence, names)
    rng = np.random.Generator(np.random.SFC64(as_integer(seed, "seed", least=0)))
    check_round_trip(dependence)
    for _ in range(20):
        require(
            steps_of(decode(encode(dependence)), names) == steps,
            f"{name}.urns gives other urns on another call, or after it is stored. Use only its fields and `views`.",
        )
    settings: dict[str, Any] = dict(zip(names, cycle(_VIEWS), strict=False))
    simulation = Simulation(settings, _ENTITIES, dependence, resolve("default", Schedule), _RHO)
    p_values = simulation.p_values(as_integer(replicates, "replicates", least=100), _SWEEPS, rng)
    worst = min(p_values, key=p_values.__getitem__)
    require(p_values[worst] > FALSE_ALARM, f"Sampling under {name} changes {worst} (p = {p_values[worst]:.1g}).")

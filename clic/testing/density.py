"""Check `log_density` against the simulators alone, with no update to make up for its errors."""

import numpy as np
from numpy.random import Generator
from scipy import special

from clic.testing.bench import COMPONENTS, Bench
from clic.testing.joint import MOST_ELEMENTS, require_no_drift


def _elements(bench: Bench) -> list[np.ndarray]:
    """Each parameter's watched numbers, as (component, element); a shared one's are repeated."""
    own = [bench.values[name].reshape(COMPONENTS, -1)[:, :MOST_ELEMENTS].copy() for name in bench.per_component]
    return own + [np.tile(bench.values[name].ravel()[:MOST_ELEMENTS], (COMPONENTS, 1)) for name in bench.shared]


def check_calibration(bench: Bench, replicates: int, rng: Generator) -> None:
    """The densities must give the right odds on which of two draws from the prior an entity came from.

    If y comes from f and g is the rival, the expected chance given to g is the integral of f g / (f + g), which
    is symmetric. So its product with anything that changes sign when the two swap, such as the difference in
    a parameter, has mean 0. A term left out of the density favours one side, and breaks this.
    """
    names = [
        f"the density's preference for a larger {size}{name!r}"
        for size in ("", "absolute ")
        for name, values in zip(bench.per_component + bench.shared, _elements(bench), strict=True)
        for _ in range(values.shape[1])
    ]
    flows = []
    for _ in range(replicates if names else 0):
        bench.simulate(rng)
        densities, elements = bench.densities(), np.hstack(_elements(bench))
        bench.call("draw_prior", rng)
        rivals, elements = np.vstack([densities, bench.densities()]), np.vstack([elements, np.hstack(_elements(bench))])
        gaps, elements = rivals - densities[bench.labels, bench.rows], np.hstack([elements, np.abs(elements)])
        signs = np.dstack([np.sign(elements[:, None] - elements[bench.labels]), np.tanh(gaps)])
        flows.append(np.tensordot(special.expit(gaps), signs))
    if names:
        require_no_drift(bench, [*names, "the density's confidence"], np.array(flows), "log_density", grain=5.0)

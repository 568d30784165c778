"""`clic plugins` and `clic compile`."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import clic
from clic.cli import inputs
from clic.plugin import Kernel, resolve
from clic.plugin.kernel import CAPABILITIES
from clic.plugin.registry import registry
from clic.testing.kernels import capabilities


def listed() -> Iterator[str]:
    for (kind, name), (cls, distribution) in sorted(registry().entries.items(), key=lambda item: item[0]):
        yield f"{kind:11}{name:16} {cls.__name__:18} {distribution}"
        if kind == "kernel":
            yield f"{'':13}{_described(cls)}"
    yield "\nWhat a kernel's capabilities buy. Those listed are with its default settings."
    yield from (f"  {name:15}{each.buys}" for name, each in CAPABILITIES.items())


def _described(cls: Any) -> str:
    columns = ["x" for each in inspect.signature(cls).parameters.values() if each.default is each.empty]
    try:
        return ", ".join(capabilities(cls(*columns)))
    except Exception:  # Another distribution's code must not end the list. check_kernel gives the error.
        return "(it depends on the settings and the data: see clic.testing.check_kernel)"


def fill_cache(kernels: Sequence[str], cores: int | None) -> None:
    """Fit tiny tables, since only a run knows the types for which its functions are wanted."""
    named = [resolve(inputs.plugin("kernel", each), Kernel) for each in kernels]
    rng, n = np.random.default_rng(0), 60
    table = {
        "measured": rng.normal(size=(n, 4)),
        "single": rng.normal(size=n),
        "wide": rng.normal(size=(n, 20)),
        "counted": rng.poisson([1, 3, 6], (n, 3)),
        "rated": rng.integers(1, 6, (n, 4)),
        "kind": rng.choice(["a", "b", "c"], n),
    }
    views = {name: clic.View(name) for name in table}
    runs: list[tuple[clic.Model, Any, Any]] = [
        (clic.Model(views), table, None),
        (clic.Model({"one": views["single"], "other": clic.View("measured_0")}), table, None),
        (clic.Model(views), table, "blocked"),  # The default turns to it on large tables.
    ]
    for kernel in named:
        runs.append((clic.Model({"own": clic.View("*", kernel)}), pd.DataFrame(dict(kernel.example(n, rng))), None))
    for model, data, schedule in runs:
        with warnings.catch_warnings(action="ignore"):  # Such short chains do not agree.
            fit = clic.sample(model, data, draws=20, warmup=20, seed=0, schedule=schedule, cores=cores)
            str(fit.summary())

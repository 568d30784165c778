"""`check_kernel`."""

from typing import Any

import numpy as np
import pandas as pd

from clic.compiled.calls import require_arguments
from clic.compiled.jit import is_compiled
from clic.engine.binding import function_of
from clic.errors import ClicError
from clic.model.config import Model, View
from clic.model.plan import make_plan, select_tables
from clic.plugin import Kernel, resolve
from clic.plugin.kernel import can
from clic.testing import joint
from clic.testing.bench import COMPONENTS, Bench
from clic.testing.common import check_round_trip, failing_on_errors, require
from clic.validation import as_integer

_ROWS = 10


@failing_on_errors
def check_kernel(kernel: Kernel | str, data: Any = None, *, seed: int = 0, replicates: int = 3000) -> None:
    """Check a kernel's shapes, densities, empty components, seeding and config, and that it samples its model.

    Args:
        data: a table of about ten rows with the kernel's columns and covariates. The default is the kernel's
            `example`, with a few values taken out unless `prepare` refuses missing values with a ClicError.
        replicates: the size of the joint-distribution test. Four times as many find an error half the size.
    """
    kernel, rng = resolve(kernel, Kernel), np.random.default_rng(as_integer(seed, "seed", least=0))
    replicates = as_integer(replicates, "replicates", least=100)
    check_round_trip(kernel)
    benches = _benches(kernel, data) if data is not None else _example_benches(kernel, rng)
    require(benches, f"{type(kernel).__name__} finds no informative column in the data. Give it other data.")
    for bench in benches:
        _check_calls(bench)
        _check_densities(bench, "at the parameters' starting values")
        _check_update(bench)
        _check_densities(bench, "after an update")
        _check_analysis(bench)
        require(
            can(bench.kernel, "draw_prior", "draw_data"),
            f"{bench.name} needs draw_prior and draw_data, or nothing can tell whether its update is right.",
        )
        joint.check_invariance(bench, joint.gibbs, "update and log_density", replicates, rng)
        if can(bench.kernel, "draw_component") or can(bench.kernel, "log_evidence"):
            both = "draw_component and log_evidence"
            require(can(bench.kernel, "draw_component", "log_evidence"), f"{bench.name} needs both {both}.")
            joint.check_balance(bench, replicates, rng)
        if can(bench.kernel, "log_prior"):
            joint.check_invariance(bench, joint.wander, "log_prior", replicates, rng)


def _benches(kernel: Kernel, data: Any) -> list[Bench]:
    model = Model({"checked": View(("*",), kernel)})
    return [Bench(part) for part in make_plan(model, select_tables(model, data)).parts["checked"]]


def _example_benches(kernel: Kernel, rng: np.random.Generator) -> list[Bench]:
    complete = pd.DataFrame(dict(kernel.example(_ROWS, rng)))
    own = [name for name in complete if name not in kernel.covariates()]
    holed = complete.astype(dict.fromkeys(own, object))
    holed.loc[1, own[0]] = holed.loc[2, own[-1]] = holed.loc[3, own] = None
    try:
        return _benches(kernel, holed)
    except ClicError:
        return _benches(kernel, complete)


def _check_calls(bench: Bench) -> None:
    """Run each function once as plain Python, which checks the indexes that compiled code does not."""
    rng, out = np.random.default_rng(0), np.zeros((COMPONENTS, bench.n))
    calls: dict[str, tuple[Any, ...]] = {
        "log_density": (bench.rows, out),
        "update": (bench.labels, rng),
        "draw_component": (bench.rows, 0, rng),
        "log_evidence": (bench.rows, 0),
        "log_prior": (0,),
    }
    for name, arguments in calls.items():
        if can(bench.kernel, name):
            require_arguments(function := function_of(bench.kernel, name), 2 + len(arguments))
            if is_compiled(function):
                try:
                    with np.errstate(all="ignore"):
                        function.py_func(bench.data, bench.params, *arguments)
                except IndexError as error:
                    raise AssertionError(f"{bench.name}.{name} indexes past the end of an array: {error}") from error
    bench.reset()


def _check_densities(bench: Bench, when: str) -> None:
    name, before = f"{bench.name}.log_density", bench.snapshot()
    try:
        densities = bench.densities()
    except ValueError as error:
        raise AssertionError(f"{name} must fill `out`, whose shape is (component, row): {error}") from error
    require(
        np.isfinite(densities).all(),
        f"{name} is not finite {when}. It must write every entry of `out`, and skip missing values.",
    )
    blank = bench.part.table.values.isna().all(axis=1).to_numpy()
    require(np.allclose(densities[:, blank], 0), f"{name} must be 0 for a row whose values are all missing.")
    some = bench.rows[::-2].copy()
    require(
        np.allclose(bench.densities(some), densities[:, some]),
        f"{name} must put entity rows[i] in column i of `out`, for any rows in any order.",
    )
    require(_same(before, bench.snapshot()), f"{name} must not change the parameters.")


def _same(first: dict[str, np.ndarray], second: dict[str, np.ndarray]) -> bool:
    return all(np.array_equal(first[name], second[name], equal_nan=True) for name in first)


def _check_update(bench: Bench) -> None:
    name, data = (
        f"{bench.name}.update",
        {key: np.array(getattr(bench.data, key)) for key in bench.part.prepared.data},
    )
    bench.labels[:] = labels = bench.rows % 2 * (COMPONENTS - 1)  # Component 1 is empty.

    def updated(seed: int) -> dict[str, np.ndarray]:
        bench.reset()
        bench.spoil()
        rng = np.random.default_rng(seed)
        bench.call("update", bench.labels, rng)
        return bench.snapshot()

    first = updated(1)
    for key, values in first.items():
        require(
            np.isfinite(values).all(),
            f"{name} leaves {key!r} not finite. It must draw empty components from the prior without reading "
            "their old values, draw latent parameters before using them, and skip missing values.",
        )
    require(_same(first, updated(1)), f"{name} differs between two calls with one seed. Draw only from `rng`.")
    require(
        not first or not _same(first, updated(2)),
        f"{name} gives the same values for two seeds. Draw from `rng`.",
    )
    unchanged = _same(data, {key: getattr(bench.data, key) for key in data}) and (bench.labels == labels).all()
    require(unchanged, f"{name} must change neither `data` nor `labels`.")


def _check_analysis(bench: Bench) -> None:
    if can(bench.kernel, "distances"):
        distances = bench.call("distances")
        require(
            np.shape(distances) == (COMPONENTS, COMPONENTS)
            and np.allclose(distances, distances.T)
            and np.allclose(np.diag(distances), 0, atol=1e-6)
            and ((distances >= 0) & (distances <= 1)).all(),
            f"{bench.name}.distances must be a symmetric (component, component) array from 0 to 1, 0 on the diagonal.",
        )
    if can(bench.kernel, "expected"):
        columns = len(bench.part.table.columns)
        require(
            np.shape(bench.call("expected")) in ((COMPONENTS, 1, columns), (COMPONENTS, bench.n, columns)),
            f"{bench.name}.expected must have the shape (component, entity or 1, column).",
        )

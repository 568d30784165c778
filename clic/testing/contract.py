"""Checks of what a kernel's functions must do in any one call: shapes, missing values, seeding and side effects."""

from typing import Any

import numpy as np
from numpy.random import Generator

from clic.compiled.calls import require_arguments
from clic.compiled.jit import is_compiled
from clic.engine.binding import function_of
from clic.plugin import SimpleKernel
from clic.plugin.kernel import can
from clic.testing.bench import COMPONENTS, Bench
from clic.testing.common import require

_MOVEMENT_TRIALS, _MOVEMENT_UPDATES = 60, 5


def check_calls(bench: Bench) -> None:
    """Run each function once as plain Python, which checks the indexes that compiled code does not."""
    rng, out = np.random.default_rng(0), np.zeros((COMPONENTS, bench.n))
    calls: dict[str, tuple[Any, ...]] = {
        "log_density": (bench.rows, out),
        "update": (bench.all_labels(), rng),
        "draw_component": (bench.rows, 0, rng),
        "log_evidence": (bench.rows, 0),
        "log_prior": (0,),
    }
    for name, arguments in calls.items():
        if can(bench.kernel, name):
            require_arguments(function := function_of(bench.kernel, name), 2 + len(arguments))
            if is_compiled(function) and function is not getattr(SimpleKernel, name):
                try:
                    with np.errstate(all="ignore"):
                        function.py_func(bench.data, bench.params, *arguments)
                except IndexError as error:
                    raise AssertionError(f"{bench.name}.{name} indexes past the end of an array: {error}") from error
    bench.reset()


def check_densities(bench: Bench, when: str) -> None:
    name, before = f"{bench.name}.log_density", bench.snapshot()
    try:
        densities = bench.densities()
    except ValueError as error:
        raise AssertionError(f"{name} must fill `out`, whose shape is (component, row): {error}") from error
    require(
        np.isfinite(densities).all(),
        f"{name} is not finite {when}. It must write every entry of `out`, and skip missing values.",
    )
    blank = ~bench.table.observed()
    require(np.allclose(densities[:, blank], 0), f"{name} must be 0 for a row whose values are all missing.")
    some = bench.rows[::-2].copy()
    require(
        np.allclose(bench.densities(some), densities[:, some]),
        f"{name} must put entity rows[i] in column i of `out`, for any rows in any order.",
    )
    require(_same(before, bench.snapshot()), f"{name} must not change the parameters.")


def _same(first: dict[str, np.ndarray], second: dict[str, np.ndarray]) -> bool:
    return all(np.array_equal(first[name], second[name], equal_nan=True) for name in first)


def check_update(bench: Bench) -> None:
    name, data = f"{bench.name}.update", bench.observations()
    bench.labels[:] = bench.rows % 2 * (COMPONENTS - 1)  # Component 1 is empty.
    labels = bench.all_labels()

    def updated(seed: int) -> dict[str, np.ndarray]:
        bench.reset()
        bench.spoil()
        bench.call("update", labels, np.random.default_rng(seed))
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
    unchanged = _same(data, bench.observations()) and (bench.all_labels() == labels).all()
    require(unchanged, f"{name} must change neither `data` nor `labels`.")


def check_analysis(bench: Bench) -> None:
    rows, columns = bench.part.table.shape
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
        require(
            np.shape(bench.call("expected")) in ((COMPONENTS, 1, columns), (COMPONENTS, rows, columns)),
            f"{bench.name}.expected must have the shape (component, entity or 1, column).",
        )
    if can(bench.kernel, "draw_values"):
        data = bench.observations()
        values = bench.call("draw_values", bench.all_labels(), np.random.default_rng(0))
        require(
            np.shape(values) == (rows, columns) and _same(data, bench.observations()),
            f"{bench.name}.draw_values must return an (entity, column) array, and leave `data` as it is.",
        )


def check_movement(bench: Bench, rng: Generator) -> None:
    """An update that stays put keeps every distribution, so no joint-distribution test can see it."""

    def watched() -> dict[str, np.ndarray]:
        occupied = {name: bench.values[name][0].copy() for name in bench.per_component}
        return occupied | {name: bench.values[name].copy() for name in bench.shared}

    def changes(first: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: ~np.isclose(value, first[name], rtol=1e-6, atol=0) for name, value in watched().items()}

    random, moved = [], []
    for _ in range(_MOVEMENT_TRIALS):
        earlier = watched()
        bench.simulate(rng, np.zeros(bench.n))
        random.append(changes(earlier))
        start = watched()
        for _ in range(_MOVEMENT_UPDATES):
            bench.update(rng)
        moved.append(changes(start))
    for name in moved[0]:
        # Only of continuous parameters: the data can settle an indicator so firmly that it rightly stays put.
        stuck = (np.mean([each[name] for each in random], axis=0) > 0.9) & ~np.any([each[name] for each in moved], 0)
        require(
            not stuck.any(),
            f"{bench.name}.update never moves {name!r} in {_MOVEMENT_TRIALS * _MOVEMENT_UPDATES} calls, except in "
            "empty components. It must write its draws into `params`; a Metropolis step must sometimes accept.",
        )

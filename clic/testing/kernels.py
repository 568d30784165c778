"""`check_kernel`."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.random import Generator

from clic.compiled.calls import require_arguments
from clic.compiled.jit import is_compiled
from clic.engine.binding import function_of
from clic.engine.problem import holds_out, summary_width
from clic.errors import ClicError
from clic.model.config import Model, View
from clic.model.inputs import select_tables
from clic.model.part import Part, make_part
from clic.model.plan import make_plan
from clic.plugin import Kernel, SimpleKernel, Table, resolve
from clic.plugin.kernel import CAPABILITIES, can
from clic.testing import joint
from clic.testing.bench import COMPONENTS, POWER, Bench
from clic.testing.common import check_round_trip, failing_on_errors, require
from clic.testing.joint import check_calibration
from clic.testing.units import check_units
from clic.validation import as_integer

# Checks of what a kernel's functions must do in any one call: shapes, missing values, seeding and side effects.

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
        f"{name} is not finite {when}. It must write every entry of `out`, and skip missing values. If the "
        "kernel cannot take every real number, it also needs example(n, rng).",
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


_ROWS = 10
_PAIRS = CAPABILITIES["checks"].methods, CAPABILITIES["split-merge"].methods
_SUMMARY = (*CAPABILITIES["collapsed"].methods, "log_evidence")


@failing_on_errors
def check_kernel(kernel: Kernel | str, data: Any = None, *, seed: int = 0, replicates: int = 3000) -> None:
    """Check a kernel's shapes, densities, units, empty components, seeding and config, and that it samples its model.

    A kernel that takes a power, or columns to adjust for, is checked again with each and with both. If all is
    well, it prints the capabilities that the kernel has and lacks.

    Args:
        data: a table of about ten rows with the kernel's columns and covariates. The default is the kernel's
            `example`, with a few values taken out unless `prepare` refuses missing values with a ClicError.
        replicates: the size of the statistical tests. Four times as many find an error half the size. The
            repeats with a power or `adjust` use a third as many.
    """
    kernel, rng = resolve(kernel, Kernel), np.random.default_rng(as_integer(seed, "seed", least=0))
    replicates = as_integer(replicates, "replicates", least=100)
    check_round_trip(kernel)
    table = _table(kernel, data) if data is not None else _example_table(kernel, rng)
    parts = _parts(kernel, table)
    require(parts, f"{type(kernel).__name__} finds no informative column in the data. Give it other data.")
    for part in parts:
        _check_part(part, replicates, rng)
    for part in _variants(kernel, table, rng):
        _check_part(part, max(100, replicates // 3), rng)
    # These may serve only complete tables.
    if data is None and any(can(part.kernel, "summarize") or can(part.kernel, "held_out") for part in parts):
        complete = _table(kernel, dict(kernel.example(_ROWS, rng)))
        for part in (*_parts(kernel, complete), *_variants(kernel, complete, rng)):
            _check_shortcuts(Bench(part), rng)
    has = capabilities(kernel, data)
    print(f"{type(kernel).__name__} conforms. It has: {', '.join(has)}.")
    for name, each in CAPABILITIES.items():
        if name not in has and not isinstance(kernel, SimpleKernel):  # That kind cannot add the others.
            print(f"  No {name} ({each.buys}), which takes {each.needs}")


def capabilities(kernel: Kernel, data: Any = None) -> list[str]:
    """Those that all the kernel's parts have on `data`, or on its own example."""
    rng = np.random.default_rng(0)
    table = _table(kernel, pd.DataFrame(dict(kernel.example(_ROWS, rng))) if data is None else data)
    with warnings.catch_warnings(action="ignore"):
        parts, variants = _parts(kernel, table), list(_variants(kernel, table, rng))
    declared = {
        "": True,
        "power": any(part.table.power < 1 for part in variants),
        "adjusted": any(part.table.adjust.shape[1] for part in variants),
        "holds_out": holds_out(parts),
        "summary": summary_width(parts),
    }
    able = {name: all(can(part.kernel, *each.methods) for part in parts) for name, each in CAPABILITIES.items()}
    return [name for name, each in CAPABILITIES.items() if able[name] and declared[each.declared]]


def _table(kernel: Kernel, data: Any) -> Table:
    return select_tables(Model({"checked": View(("*",), kernel)}), data)["checked"]


def _parts(kernel: Kernel, table: Table, power: float = 1.0) -> list[Part]:
    model = Model({"checked": View(("*",), kernel, power=power)})
    return make_plan(model, {"checked": table}).parts["checked"]


def _example_table(kernel: Kernel, rng: Generator) -> Table:
    complete = pd.DataFrame(dict(kernel.example(_ROWS, rng)))
    own = [name for name in complete if name not in kernel.covariates()]
    holed = complete.astype(dict.fromkeys(own, object))
    holed.loc[1, own[0]] = holed.loc[2, own[-1]] = holed.loc[3, own] = None
    try:
        _parts(kernel, table := _table(kernel, holed))
    except ClicError:
        return _table(kernel, complete)
    return table


def _variants(kernel: Kernel, table: Table, rng: Generator) -> Iterator[Part]:
    """The kernel's parts with a power, with a number and a batch to adjust for, and with both, where it takes them."""
    n = table.shape[0]
    batches = pd.Categorical.from_codes(rng.permutation(n) % 2, ["one", "other"])
    adjust = pd.DataFrame({"checked_age": rng.normal(size=n), "checked_batch": batches}, table.index)
    adjusted = attrs.evolve(table, covariates=pd.concat([table.covariates, adjust], axis=1), adjust=adjust)
    for given, power in [(table, POWER)] if kernel.long() else [(table, POWER), (adjusted, 1.0), (adjusted, POWER)]:
        with suppress(ClicError):  # Users get the same refusal.
            yield from _parts(kernel, given, power)


def _check_part(part: Part, replicates: int, rng: Generator) -> None:
    """The quick and direct checks come first, since they name a fault most exactly."""
    bench = Bench(part)
    for pair in _PAIRS:
        require(
            can(bench.kernel, pair[0]) == can(bench.kernel, pair[1]),
            f"{bench.name} has only one of {' and '.join(pair)}, and needs both.",
        )
    check_calls(bench)
    check_densities(bench, "at the parameters' starting values")
    check_update(bench)
    check_densities(bench, "after an update")
    check_analysis(bench)
    simulators = "simulate" if isinstance(bench.kernel, SimpleKernel) else "draw_prior and draw_data"
    require(can(bench.kernel, "draw_prior"), f"{bench.name} needs {simulators}, or nothing can tell if it is right.")
    if bench.copies == 1:
        _check_adjustment(bench, rng)
        check_units(bench, rng)
    bench.require_repeatable(rng)
    check_movement(bench, rng)
    if can(bench.kernel, "log_evidence"):
        joint.check_no_rows(bench, rng)
    _check_shortcuts(bench, rng)
    check_calibration(bench, replicates, rng)
    joint.check_invariance(bench, joint.gibbs, "update and log_density", replicates, rng)
    if can(bench.kernel, "log_evidence"):
        joint.check_splits(bench, replicates // 3, rng)
        joint.check_single_moves(bench, replicates // 2, rng)
    if can(bench.kernel, "log_prior") and bench.copies == 1:
        joint.check_invariance(bench, joint.wander, "log_prior", replicates, rng)


def _check_shortcuts(bench: Bench, rng: Generator) -> None:
    if bench.part.prepared.holds_out:
        require(can(bench.kernel, "held_out"), f"{bench.name} sets `holds_out`, and so needs held_out.")
        joint.check_held_out(bench, rng)
    if bench.part.prepared.summary:
        require(can(bench.kernel, *_SUMMARY), f"{bench.name} sets `summary`, and so needs {', '.join(_SUMMARY)}.")
        joint.check_summaries(bench, rng)


def _check_adjustment(bench: Bench, rng: Generator) -> None:
    """A kernel that ignored the columns everywhere would pass every other test."""
    table = bench.table
    for column in table.adjust:
        moved = table.adjust.assign(**{column: table.adjust[column].array[np.roll(bench.rows, 1)]})
        other = Bench(make_part(bench.kernel, attrs.evolve(table, adjust=moved, is_new=True, fitted=table.fitted)))
        differs = False
        for _ in range(10):
            bench.call("draw_prior", rng)
            other.restore({name: value for name, value in bench.snapshot().items() if name not in bench.latent})
            differs |= not np.allclose(bench.densities(), other.densities())
        require(differs, f"{bench.name} says adjusted=True, but its densities ignore the column {column!r}.")

"""`check_kernel`."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.random import Generator

from clic.errors import ClicError
from clic.model.config import Model, View
from clic.model.inputs import select_tables
from clic.model.part import Part, make_part
from clic.model.plan import make_plan
from clic.plugin import Kernel, SimpleKernel, Table, resolve
from clic.plugin.kernel import can
from clic.testing import contract, evidence, joint
from clic.testing.bench import POWER, Bench
from clic.testing.common import check_round_trip, failing_on_errors, require
from clic.testing.density import check_calibration
from clic.testing.units import check_units
from clic.validation import as_integer

_ROWS = 10
_PAIRS = (("draw_prior", "draw_data"), ("draw_component", "log_evidence"))
_SUMMARY = ("summarize", "log_predictive", "move_row", "log_evidence")


@failing_on_errors
def check_kernel(kernel: Kernel | str, data: Any = None, *, seed: int = 0, replicates: int = 3000) -> None:
    """Check a kernel's shapes, densities, units, empty components, seeding and config, and that it samples its model.

    A kernel that takes a power, or columns to adjust for, is checked again with each and with both.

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
    contract.check_calls(bench)
    contract.check_densities(bench, "at the parameters' starting values")
    contract.check_update(bench)
    contract.check_densities(bench, "after an update")
    contract.check_analysis(bench)
    simulators = "simulate" if isinstance(bench.kernel, SimpleKernel) else "draw_prior and draw_data"
    require(can(bench.kernel, "draw_prior"), f"{bench.name} needs {simulators}, or nothing can tell if it is right.")
    if bench.copies == 1:
        _check_adjustment(bench, rng)
        check_units(bench, rng)
    bench.require_repeatable(rng)
    contract.check_movement(bench, rng)
    if can(bench.kernel, "log_evidence"):
        evidence.check_no_rows(bench, rng)
    _check_shortcuts(bench, rng)
    check_calibration(bench, replicates, rng)
    joint.check_invariance(bench, joint.gibbs, "update and log_density", replicates, rng)
    if can(bench.kernel, "log_evidence"):
        evidence.check_splits(bench, replicates // 3, rng)
        evidence.check_single_moves(bench, replicates // 2, rng)
    if can(bench.kernel, "log_prior") and bench.copies == 1:
        joint.check_invariance(bench, joint.wander, "log_prior", replicates, rng)


def _check_shortcuts(bench: Bench, rng: Generator) -> None:
    if bench.part.prepared.holds_out:
        require(can(bench.kernel, "held_out"), f"{bench.name} sets `holds_out`, and so needs held_out.")
        evidence.check_held_out(bench, rng)
    if bench.part.prepared.summary:
        require(can(bench.kernel, *_SUMMARY), f"{bench.name} sets `summary`, and so needs {', '.join(_SUMMARY)}.")
        evidence.check_summaries(bench, rng)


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

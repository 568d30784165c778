"""Check `Prepared.log_jacobian`: with it, densities must be in the user's units.

A right density need not integrate to 1 over the line: a column may be censored, bounded, circular or partly
discrete. So each check here fails a kernel only on a sign that none of these gives.
"""

from collections.abc import Iterator
from contextlib import suppress

import attrs
import numpy as np
import pandas as pd
from numpy.random import Generator

from clic.model.part import make_part
from clic.plugin import Table
from clic.testing.bench import COMPONENTS, Bench
from clic.testing.common import require

_MOST_COLUMNS, _MOST_ROWS, _STATES = 3, 10, 5
_STEPS = np.linspace(-1, 1, 2001)
_ADVICE = "It must be the log of d(value in `data`) / d(user's value), summed over an entity's exact observations."


def check_units(bench: Bench, rng: Generator) -> None:
    """`bench` must still hold the table's own data."""
    jacobian, table = bench.part.prepared.log_jacobian, bench.table
    require(
        np.shape(jacobian) in ((), (bench.n,)) and np.isfinite(jacobian).all(),
        f"{bench.name}: log_jacobian must be one finite number, or one for each entity. Skip missing values.",
    )
    require(
        not np.ndim(jacobian) or np.allclose(np.asarray(jacobian)[~table.observed()], 0),
        f"{bench.name}: log_jacobian must be 0 for a row whose values are all missing.",
    )
    if bench.part.prepared.density_of or bench.kernel.long() or table.sparse is not None:
        return
    floats = table.values.select_dtypes(float)
    measured = [name for name in floats if (floats[name] % 1 > 0).any() and _is_simulated(bench, name, rng)]
    states = list(_plausible_states(bench, rng))
    for column in measured[:_MOST_COLUMNS]:
        _check_rescaling(bench, column, states[0])
        for row in np.flatnonzero(floats[column].notna())[:_MOST_ROWS]:
            _check_integral(bench, int(row), column, measured, states)


def _on(bench: Bench, table: Table) -> Bench | None:
    """The kernel on a made-up table, if it takes it."""
    with suppress(Exception), np.errstate(all="ignore"):
        return Bench(make_part(bench.kernel, table))
    return None


def _densities(bench: Bench, state: dict[str, np.ndarray]) -> np.ndarray:
    bench.restore(state)
    with np.errstate(all="ignore"):
        return bench.densities()


def _plausible_states(bench: Bench, rng: Generator) -> Iterator[dict[str, np.ndarray]]:
    """Parameters whose components lie near the data."""
    bench.labels[:] = bench.rows % COMPONENTS
    for _ in range(_STATES):
        for _ in range(4):
            bench.update(rng)
        yield {name: value for name, value in bench.snapshot().items() if name not in bench.latent}


def _is_simulated(bench: Bench, column: str, rng: Generator) -> bool:
    """Whether the column is a continuous outcome: a nudge to it changes numbers that `draw_data` writes."""
    table, before = bench.table, bench.observations()
    values = table.values.assign(**{column: table.values[column] * (1 - 1e-6 * rng.random(bench.n))})
    nudged, drawn = _on(bench, attrs.evolve(table, values=values, fitted=table.fitted)), _on(bench, table)
    if nudged is None or drawn is None:
        return False
    drawn.simulate(rng)

    def changed(other: Bench, name: str) -> np.ndarray:
        after = other.observations()[name]
        return (after != before[name]) & (after == after) if after.shape == before[name].shape else np.array(False)

    return any((changed(nudged, name) & changed(drawn, name)).any() for name in before)


def _check_rescaling(bench: Bench, column: str, state: dict[str, np.ndarray]) -> None:
    """If halving a column leaves the kernel's densities as they were, the Jacobian must double them."""
    values = bench.table.values
    halved = _on(bench, attrs.evolve(bench.table, values=values.assign(**{column: values[column] / 2}), fitted=None))
    if halved is None or any(halved.values[name].shape != value.shape for name, value in state.items()):
        return
    if np.allclose(_densities(halved, state), _densities(bench, state), rtol=1e-9):
        change = (halved.part.prepared.log_jacobian - bench.part.prepared.log_jacobian) / np.log(2)
        seen = values[column].notna().to_numpy()
        doubled, kept = np.isclose(change, 1), np.isclose(change, 0)  # A censored value's probability is kept.
        require(
            doubled.any() and (kept | doubled & (seen | (np.ndim(change) == 0))).all(),
            f"{bench.name} standardizes the column {column!r}, but its log_jacobian does not undo that. {_ADVICE}",
        )


def _grids(values: pd.Series) -> Iterator[np.ndarray]:
    """Points along the line, and along its positive half, that are close together near the data."""
    yield values.median() + (values.max() - values.min() or 1.0) / 4 * np.sinh(12 * _STEPS)
    if values.min() >= 0:
        yield values.mean() * np.exp(np.sinh(5 * _STEPS))


def _integrals(log_densities: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Of each row; NaN where the grid is too coarse or too short to tell."""
    with np.errstate(all="ignore"):
        masses = np.exp(log_densities) * np.gradient(grid)
        totals = masses.sum(axis=1)
        sound = (masses.max(axis=1) < 0.1 * totals) & (masses[:, [0, -1]].max(axis=1) < 1e-6 * totals)
    return np.where(sound, totals, np.nan)


def _all_near(integrals: np.ndarray, value: float, tolerance: float) -> bool:
    known = integrals[np.isfinite(integrals)]
    return len(known) > len(integrals) / 2 and bool((np.abs(known - value) < tolerance * value).all())


def _check_integral(
    bench: Bench, row: int, column: str, measured: list[str], states: list[dict[str, np.ndarray]]
) -> None:
    """Integrate one entity's density over one column, with the other measurements missing."""
    faults = []
    for grid in _grids(bench.table.values[column]):
        copies = bench.table.take(np.full(len(grid), row))
        values = copies.values.assign(**dict.fromkeys(measured, np.nan) | {column: grid})
        along = _on(bench, attrs.evolve(copies, values=values, is_new=True, fitted=bench.table.fitted))
        if along is not None:
            densities = np.vstack([_densities(along, state) for state in states])
            jacobian = np.broadcast_to(along.part.prepared.log_jacobian, grid.shape)
            if _all_near(_integrals(densities + jacobian, grid), 1.0, 0.03):
                return
            faults.append(_diagnose(densities, jacobian, grid))
    for fault in filter(None, faults):
        raise AssertionError(
            f"{bench.name}: log_jacobian is wrong in {bench.table.place(row, column)}: {fault}. {_ADVICE}"
        )


def _diagnose(densities: np.ndarray, jacobian: np.ndarray, grid: np.ndarray) -> str | None:
    """Why densities at `grid` do not integrate to 1, if the Jacobian is surely the cause."""
    integrals = _integrals(densities + jacobian, grid)
    for end in (0, -1):
        is_tail = np.allclose(densities[:, end], 0, atol=1e-3) and (densities[:, -1 - end] < -1).all()
        if is_tail and (densities < 1e-9).all() and abs(jacobian[end]) > 1e-9:
            return "the value is censored, and its probability has no units"
    typical = np.median(integrals[np.isfinite(integrals)]) if np.isfinite(integrals).any() else np.nan
    if jacobian.any() and _all_near(integrals, typical, 0.002):
        return f"with it the density integrates to {typical:.3g}, not 1"
    repairs = [0.0, -jacobian]
    if grid[0] > 0:
        repairs += [rest - np.log(grid + shift) for rest in (0.0, jacobian) for shift in (0, 1)]
    if any(_all_near(_integrals(densities + repair, grid), 1.0, 0.002) for repair in repairs):
        return "the density does not integrate to 1 with it, and does with another"
    return None

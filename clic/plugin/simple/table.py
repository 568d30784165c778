"""A `SimpleKernel` meets a table: its declarations are checked, and become `data` and parameters."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clic.errors import ClicError
from clic.plugin.kernel import Parameter, Prepared
from clic.plugin.simple.likelihood import arguments_of, bind, evaluate, method_of
from clic.plugin.simple.priors import KIND, LINE, SCALE, SHIFT, Prior, pack, stored_form, tabulate
from clic.plugin.table import Table

_STARTS = 12  # the points from the best of which the search for a mode begins
_PROBES = 100  # the points at which an observation is tried before it is called impossible
_GIVEN_ARRAYS = (
    "{}.log_likelihood is given arrays. Use NumPy's functions rather than `math`, and np.where rather than `if`; "
    "or make it @compiled, and it is given numbers."
)


class Signature(NamedTuple):
    """The arguments of `log_likelihood`.

    Attributes:
        observed: the first `columns` are the view's, and the others are covariates.
        parameters: the first `own` are per component, and the others are shared.
    """

    observed: list[str]
    columns: int
    parameters: list[str]
    own: int


def signature_of(kernel: Any, parameters: Collection[str], covariates: int) -> Signature:
    name, arguments = type(kernel).__name__, _arguments(kernel)
    shared = [kernel.shared] if isinstance(kernel.shared, str) else list(kernel.shared)
    if unused := [each for each in parameters if each not in arguments]:
        raise ClicError(f"{name} has a prior for {unused[0]!r}, which is not an argument of its log_likelihood.")
    if unknown := [each for each in shared if each not in parameters]:
        raise ClicError(f"{name} shares {unknown[0]!r}, which has no prior.")
    if not (own := [each for each in arguments if each in parameters and each not in shared]):
        raise ClicError(f"{name} needs a parameter that is not shared, or its clusters are all alike.")
    observed = [each for each in arguments if each not in parameters]
    if len(observed) <= covariates:
        raise ClicError(f"{name}.log_likelihood needs an argument for the observation, and one for each covariate.")
    return Signature(observed, len(observed) - covariates, own + shared, len(own))


def _arguments(kernel: Any) -> tuple[str, ...]:
    if not callable(kernel.log_likelihood):
        name = type(kernel).__name__
        raise ClicError(f"{name} needs a method log_likelihood, which takes the observations and the parameters.")
    return arguments_of(method_of(kernel, "log_likelihood"))


def needs_data(kernel: Any) -> tuple[str, ...]:
    """The observations that the kernel's priors depend on."""
    return arguments_of(method_of(kernel, "priors")) if callable(kernel.priors) else ()


def priors_of(kernel: Any, observations: Mapping[str, np.ndarray]) -> Mapping[str, Any]:
    name, priors = type(kernel).__name__, kernel.priors
    if unknown := [each for each in needs_data(kernel) if each not in observations]:
        raise ClicError(f"{name}.priors takes {unknown[0]!r}, which is not an observation in its log_likelihood.")
    if callable(priors):
        priors = method_of(kernel, "priors")(**{each: observations[each] for each in needs_data(kernel)})
    if not isinstance(priors, Mapping) or not priors:
        raise ClicError(f'{name} needs priors, as in priors = {{"mean": stats.norm(0, 10)}}, and has {priors!r}.')
    return priors


def signature_for(kernel: Any, table: Table) -> Signature:
    """Only the priors tell parameters from observations, so those that depend on the data are first called on a guess.

    The guess is right if the observations are the leading arguments. Only the names that it returns are kept.
    """
    arguments, covariates, values = _arguments(kernel), table.covariates.shape[1], table.numbers()
    if (blank := np.isnan(values).all(axis=0)).any():
        raise table.error(f"the column {table.columns[blank.argmax()]!r} has no value. Take it out of the view.")
    reach = max((arguments.index(name) + 1 for name in needs_data(kernel) if name in arguments), default=0)
    leading = pd.DataFrame(np.hstack([values[:, : max(1, reach - covariates)], table.covariate_numbers()]))
    filled = leading.ffill().bfill().to_numpy(copy=True).T
    guess = dict.fromkeys(arguments, filled[0]) | dict(zip(arguments, filled, strict=False))
    signature = signature_of(kernel, priors_of(kernel, guess), covariates)
    if signature.columns not in (1, table.shape[1]):
        raise table.error(
            f"{type(kernel).__name__} takes {signature.columns} columns, as "
            f"{', '.join(signature.observed[: signature.columns])}, and has {table.shape[1]}. Every argument of "
            "log_likelihood that has no prior is a column."
        )
    return signature


def _read(table: Table, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """The (unit, argument, entity) observations, and (unit, entity) flags of those that are there."""
    values, covariates = table.numbers().T, table.covariate_numbers().T
    values = values.reshape(len(values) // columns, columns, table.shape[0])
    seen = ~np.isnan(values).any(axis=1)
    if (lacking := np.argwhere(np.isnan(covariates) & seen.any(axis=0))).size:
        place = table.place(lacking[0, 1], table.covariates.columns[lacking[0, 0]])
        raise table.error(f"the covariate in {place} is missing. Fill it in, or set that row's values to missing.")
    return np.concatenate([values, np.broadcast_to(covariates, (len(values), *covariates.shape))], axis=1), seen


def _tabulated(kernel: Any, table: Table, signature: Signature, unit: int, observations: np.ndarray) -> list[Prior]:
    priors, found = priors_of(kernel, dict(zip(signature.observed, observations, strict=True))), []
    for name in signature.parameters:
        try:
            with np.errstate(invalid="ignore"):
                found.append(tabulate(priors.get(name)))
        except ClicError as error:
            message = f"the prior of {name!r} in {type(kernel).__name__} {error}."
            if needs_data(kernel) and signature.columns == 1:
                constant = ", which is constant" if np.ptp(observations[0]) == 0 else ""
                message += f" It was made from the column {table.columns[unit]!r}{constant}."
            raise table.error(message) from None
    return found


def _parameters(signature: Signature, links: np.ndarray) -> dict[str, Parameter]:
    """A likelihood that takes several columns at once has parameters that belong to none of them."""
    parameters, by_column = {}, signature.columns == 1
    for j, name in enumerate(signature.parameters):
        own = links[:, j] if by_column else links[0, j]
        dims = ("component",) * (j < signature.own) + ("column",) * by_column
        parameters[name] = Parameter(
            dims,
            start=stored_form(own, 0.0),
            scale=own[..., SCALE],
            shift=own[..., SHIFT],
            positive=own[..., KIND] != LINE,
        )
    return parameters


def _spread_scores(points: int, size: int, spread: float) -> np.ndarray:
    """The priors' medians, and then fixed points around them."""
    return np.vstack([np.zeros(size), np.random.default_rng(0).normal(0, spread, (points - 1, size))])


def _require_possible(kernel: Any, table: Table, signature: Signature, data: Mapping[str, Any]) -> None:
    """A value outside the distribution's support would otherwise be clustered at random, in silence."""
    links, doubtful = data["links"], data["seen"].copy()
    for scores in _spread_scores(_PROBES, links.shape[1], 3.0):
        rows = np.flatnonzero(doubtful.any(axis=0))
        if not rows.size:
            return
        values = links[..., SHIFT] + links[..., SCALE] * stored_form(links, scores)
        y, out = np.ascontiguousarray(data["y"][..., rows]), np.empty((len(links), 1, len(rows)))
        try:
            evaluate(int(data["terms"]), y, np.ascontiguousarray(values[:, None]), out)
        except (TypeError, ValueError) as error:
            error.add_note(_GIVEN_ARRAYS.format(type(kernel).__name__))
            raise
        doubtful[:, rows] &= ~np.isfinite(out[:, 0])
    for unit, row in np.argwhere(doubtful)[:1]:
        found = ", ".join(f"{name}={y:g}" for name, y in zip(signature.observed, data["y"][unit, :, row], strict=True))
        raise table.error(
            f"{type(kernel).__name__}.log_likelihood is never finite for {table.place(row, table.columns[unit])} "
            f"({found}). Correct the value, or give the priors the data's scale."
        )


def prepare(kernel: Any, table: Table) -> Prepared:
    signature = signature_for(kernel, table.fitted)
    (y, seen), (fitted, fitted_seen) = _read(table, signature.columns), _read(table.fitted, signature.columns)
    if not fitted_seen.any():
        raise table.error(f"{type(kernel).__name__} needs all of a row's values, and no row has them.")
    samples = [each[:, flags] for each, flags in zip(fitted, fitted_seen, strict=True)]
    data = pack([_tabulated(kernel, table, signature, unit, each) for unit, each in enumerate(samples)])
    centre, spread = (np.array([f(each, axis=1, keepdims=True) for each in samples]) for f in (np.median, np.std))
    features = np.arcsinh((y - centre) / np.where(spread > 0, spread, 1.0))[:, : signature.columns]
    data |= {
        # The author's function never sees NaN: a real observation stands in, and its result is ignored.
        "y": np.where(np.isnan(y), np.array([each[:, :1] for each in samples]), y),
        "seen": seen,
        "has_covariates": ~np.isnan(y[0, signature.columns :]).any(axis=0),
        "covariates": table.covariates.shape[1],
        "own": signature.own,
        "power": table.power,
        "starts": _spread_scores(_STARTS, len(signature.parameters), 1.3),
        "terms": bind(method_of(kernel, "log_likelihood"), signature.parameters),
    }
    _require_possible(kernel, table, signature, data)
    return Prepared(
        data,
        _parameters(signature, data["links"]),
        features=features.reshape(-1, table.shape[0]).T,
        power=table.power,
    )

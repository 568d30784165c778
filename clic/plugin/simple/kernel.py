"""`SimpleKernel`: a kernel from a likelihood and priors alone."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from clic.errors import ClicError
from clic.plugin.kernel import Fields, Kernel, Parameter, Prepared
from clic.plugin.schedule import Move
from clic.plugin.simple import steps
from clic.plugin.simple.likelihood import arguments_of, bind, evaluate, method_of
from clic.plugin.simple.priors import KIND, LINE, SCALE, SHIFT, Prior, pack, stored_form, tabulate
from clic.plugin.table import Table

# A `SimpleKernel` meets a table: its declarations are checked, and become `data` and parameters.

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
        "jump": Move("parameters"),
        "walk": Move("parameters, random walk"),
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


class SimpleKernel(Kernel):
    """Subclass it, and write `priors` and `log_likelihood`. CLIC supplies the sampler, with every move and power.

        class Waiting(SimpleKernel):
            priors = {"rate": stats.gamma(1)}

            def log_likelihood(self, time, rate):
                return np.log(rate) - rate * time

    The arguments of `log_likelihood` that have no prior are the observations: the view's columns in order, and
    then `covariates()`. If it takes one column, it applies to each of the view's, with parameters for each.

    Attributes:
        priors: a continuous SciPy distribution for each parameter, by name. For priors that depend on the data or on
            the kernel's fields, write a method that takes the observations, as vectors, and returns this dict.
        shared: the names of the parameters that are the same in every cluster.
        log_likelihood: the log density of one observation. It is given arrays that broadcast, and works element by
            element; with `@compiled`, it is given numbers and has no `self`. It never sees a missing value.
        simulate: optional, for `check_kernel` and `Fit.impute`. It takes `rng`, and any parameters and covariates
            by name, as arrays of one shape. It returns an array of that shape, or a tuple with one for each column.
    """

    __slots__ = ()

    priors: Any = None
    shared: Sequence[str] = ()
    log_likelihood: Any = None
    simulate: Any = None

    log_density = staticmethod(steps.log_density)
    update = staticmethod(steps.update)
    draw_component = staticmethod(steps.draw_component)
    log_evidence = staticmethod(steps.log_evidence)
    log_prior = staticmethod(steps.log_prior)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in ("draw_prior", "draw_data", "draw_values"):  # It has these abilities only with a simulator.
            if getattr(cls, name) in (None, vars(SimpleKernel)[name]):
                setattr(cls, name, vars(SimpleKernel)[name] if cls.simulate else None)

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        if signature_for(self, table).columns > 1:
            missing = np.isnan(table.numbers())
            if (partial := np.argwhere(missing & ~missing.all(axis=1, keepdims=True))).size:
                table.warn(
                    f"{table.place(partial[0, 0], table.columns[partial[0, 1]])} is missing. {type(self).__name__} "
                    f"needs all of a row's values, so {len(set(partial[:, 0])):,} such rows count as missing."
                )
        return [(self, table)]

    def prepare(self, table: Table) -> Prepared:
        return prepare(self, table)

    def example(self, n: int, rng: Generator) -> Mapping[str, Any]:
        """Simulated at the priors' medians; or positive numbers, if the priors depend on the data."""
        found = {name: rng.lognormal(0, 0.5, (n, 1)) for name in self.covariates()}
        if not self.simulate or needs_data(self):
            return {name: rng.lognormal(0, 0.5, n) for name in ("a", "b", *found)}
        priors = priors_of(self, {})
        signature = signature_of(self, priors, len(found))
        medians = {name: np.full((n, 1), prior.median()) for name, prior in priors.items()}
        given = medians | dict(zip(signature.observed[signature.columns :], found.values(), strict=True))
        drawn = np.hstack([self._simulate(signature, given, (n, 1), rng) for _ in range(1 + (signature.columns == 1))])
        columns = {f"column{j + 1}": values for j, values in enumerate(drawn.reshape(n, -1).T)}
        return columns | {name: values[:, 0] for name, values in found.items()}

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        steps.draw_prior(data, params, rng)

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        drawn = self._draw(data, params, labels, rng).transpose(1, 2, 0)
        np.copyto(data.y[:, : drawn.shape[1]], drawn, where=data.seen[:, None])

    def draw_values(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        drawn = self._draw(data, params, labels, rng).reshape(len(labels), -1)
        return np.where(data.has_covariates[:, None], drawn, np.nan)

    def _draw(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        names = [name for name in arguments_of(method_of(self, "log_likelihood")) if hasattr(params, name)]
        signature, shape = signature_of(self, names, data.covariates), data.seen.T.shape
        given = {name: data.y[:, j].T for j, name in enumerate(signature.observed) if j >= signature.columns}
        for j, name in enumerate(signature.parameters):
            stored = getattr(params, name)
            stored = stored[labels].reshape(shape) if j < data.own else np.broadcast_to(stored, shape)
            given[name] = data.links[:, j, SHIFT] + data.links[:, j, SCALE] * stored
        return self._simulate(signature, given, shape, rng)

    def _simulate(
        self, signature: Signature, given: Mapping[str, np.ndarray], shape: tuple[int, int], rng: Generator
    ) -> np.ndarray:
        """(entity, unit, column) observations."""
        simulate, available = method_of(self, "simulate"), {"rng": rng, **given}
        name, wanted = f"{type(self).__name__}.simulate", arguments_of(simulate)
        if unknown := [each for each in wanted if each not in available]:
            raise ClicError(f"{name} takes {unknown[0]!r}, but can be given only {', '.join(available)}.")
        drawn = getattr(simulate, "py_func", simulate)(**{each: available[each] for each in wanted})
        columns = list(drawn) if isinstance(drawn, tuple | list) else [drawn]
        if len(columns) != signature.columns or any(np.shape(each) != shape for each in columns):
            raise ClicError(
                f"{name} must return {', '.join(signature.observed[: signature.columns])}, with the shape of the "
                "parameters, which are arrays. Pass `size=` to a draw that uses none of them."
            )
        return np.stack(columns, axis=-1).astype(float)

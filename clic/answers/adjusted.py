"""An outside variable by cluster, allowing for covariates and survey weights. See `two_step`.

Each kind has a regression on the cluster and the covariates. A cluster's figure is what that predicts if all entities
were in the cluster, each with its own covariates.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from clic.answers import evidence, two_step
from clic.answers.outside import Outside, Study
from clic.answers.survival import Lifetimes
from clic.errors import ClicError
from clic.results.columns import some

_MOST_PIECES, _FEWEST_EVENTS = 12, 8  # of the baseline hazard; in each piece
_FEWEST_MEMBERS = 5  # of a cluster. A smaller one has no variance to speak of, and is left out.
_MOST_AVERAGED = 5_000  # entities, for survival curves
_PRIOR_VARIANCES = (4, 1, 1 / 4, 1 / 16)  # of a cluster's effect, for the Bayes factor


class _Regression:
    """The parameters are (cluster but the first, response) effects, (term, response) coefficients, and `more`."""

    more, responses, is_likelihood = 0, 1, True

    def __init__(self, variable: Outside, study: Study, clusters: int) -> None:
        self.study, self.clusters, self.values = study, clusters, variable.values[study.rows]

    @property
    def effects(self) -> int:
        return (self.clusters - 1) * self.responses

    @property
    def size(self) -> int:
        return self.effects + len(self.study.terms) * self.responses + self.more

    def linear(self, parameters: np.ndarray) -> np.ndarray:
        """(entity, cluster, response)."""
        count = self.clusters - 1
        table = parameters[: (count + len(self.study.terms)) * self.responses].reshape(-1, self.responses)
        return np.vstack([np.zeros(self.responses), table[:count]]) + (self.study.design @ table[count:])[:, None]

    def scores(self, residuals: np.ndarray) -> list[np.ndarray]:
        return [residuals[:, 1:].reshape(len(residuals), -1), two_step.outer(self.study.design, residuals.sum(axis=1))]

    def objective(self, parameters: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError

    def with_membership(self, parameters: np.ndarray, likelihoods: np.ndarray) -> tuple[np.ndarray, ...]:
        """The covariates predict the cluster too, by the last parameters."""
        return two_step.mixed(
            self.study.design, parameters[-len(self.study.terms) * (self.clusters - 1) :], likelihoods
        )


class _Numbers(_Regression):
    """Least squares with the weights of Bolck, Croon and Hagenaars, which suit any distribution."""

    is_likelihood = False

    def __init__(self, variable: Outside, study: Study, clusters: int) -> None:
        super().__init__(variable, study, clusters)
        span = np.abs(self.values).max() or 1.0
        self.centre, self.unit = span * np.mean(self.values / span), span * np.std(self.values / span) or 1.0
        self.values = (self.values - self.centre) / self.unit

    def objective(self, parameters: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        errors = self.values[:, None] - self.linear(parameters)[..., 0]
        return -(own * errors**2).sum(axis=1) / 2, np.hstack(self.scores((own * errors)[..., None]))


class _Categories(_Regression):
    """A multinomial logit."""

    def __init__(self, variable: Outside, study: Study, clusters: int) -> None:
        super().__init__(variable, study, clusters)
        self.levels, codes = np.unique(self.values.astype(int), return_inverse=True)
        self.responses, self.more = len(self.levels) - 1, len(study.terms) * (clusters - 1)
        self.observed = np.eye(len(self.levels))[codes][:, None]

    def shares(self, parameters: np.ndarray) -> np.ndarray:
        return np.exp(two_step.log_shares(self.linear(parameters)))

    def objective(self, parameters: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shares = self.shares(parameters)
        values, scores, chances = self.with_membership(parameters, own * (shares * self.observed).sum(axis=2))
        return values, np.hstack([*self.scores(chances[..., None] * (self.observed - shares)[..., 1:]), scores])


class _Hazards(_Regression):
    """Proportional hazards. The baseline is constant between quantiles of the events' times."""

    def __init__(self, variable: Outside, study: Study, clusters: int) -> None:
        super().__init__(variable, study, clusters)
        assert variable.events is not None
        self.events = variable.events[study.rows]
        if not len(times := self.values[(self.events > 0) & (self.values > 0)]):
            raise ClicError("No entity that counts has an event after time 0, so there is no hazard to compare.")
        pieces = int(np.clip(len(times) // _FEWEST_EVENTS, 1, _MOST_PIECES))
        inner = np.unique(np.quantile(times, np.arange(1, pieces) / pieces, method="lower"))
        self.edges = np.r_[0, inner[inner < times.max()], np.inf]
        self.ended = np.eye(len(self.edges) - 1)[np.searchsorted(self.edges[1:], self.values)] * self.events[:, None]
        self.rates = self.ended.sum(axis=0) / self._spent(self.values).sum(axis=0)  # of all entities together
        self.more = len(self.rates) - 1 + len(study.terms) * (clusters - 1)

    def _spent(self, times: np.ndarray) -> np.ndarray:
        """(time, piece)."""
        return (times[:, None] - self.edges[:-1]).clip(0, np.diff(self.edges))

    def _baseline(self, parameters: np.ndarray) -> np.ndarray:
        """Each piece's log hazard, over the pooled one."""
        return np.r_[0, parameters[self.size - self.more :][: len(self.rates) - 1]].clip(-50, 50)

    def curves(self, parameters: np.ndarray, times: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """(row, cluster, time)."""
        cumulative = self._spent(times) @ (self.rates * np.exp(self._baseline(parameters)))
        return np.exp(-np.exp(self.linear(parameters)[rows]) * cumulative)

    def objective(self, parameters: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        baseline, logs = self._baseline(parameters), self.linear(parameters)[..., 0].clip(-50, 50)
        exposures, ratios = self._spent(self.values) * self.rates * np.exp(baseline), np.exp(logs)
        expected = ratios * exposures.sum(axis=1, keepdims=True)
        densities = self.events[:, None] * logs - expected
        top = densities.max(axis=1)
        values, scores, chances = self.with_membership(parameters, own * np.exp(densities - top[:, None]))
        by_piece = self.ended - exposures * (chances * ratios).sum(axis=1, keepdims=True)
        residuals = chances * (self.events[:, None] - expected)
        return values + top + self.ended @ baseline, np.hstack(
            [*self.scores(residuals[..., None]), by_piece[:, 1:], scores]
        )


def _averaged(
    predict: Callable[[np.ndarray], np.ndarray], found: two_step.Estimate, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The flat weighted mean of the entities' predictions, and its variance: from the parameters and the sample."""
    shares = weights / weights.sum()
    each = predict(found.mean).reshape(len(shares), -1)
    slopes = two_step.jacobian(lambda parameters: shares @ predict(parameters).reshape(each.shape), found.mean)
    return shares @ each, (slopes * (found.covariance @ slopes)).sum(axis=0) + shares**2 @ (each - shares @ each) ** 2


def _log_bayes_factor(model: _Regression, found: two_step.Estimate, own: np.ndarray) -> float:
    """Wakefield's, from the normal approximation. As in `evidence`, it averages over the size of the effects."""
    count, weights = model.effects, model.study.weights
    effects, covariance, unit = found.mean[:count], found.covariance[:count, :count], 1.0
    if model.is_likelihood:  # Wald's statistic collapses for a very strong effect, so match it to the likelihood ratio.
        gain = found.height - two_step.maximise(model.objective, own, weights, np.arange(model.size) >= count)[1]
        wald = effects @ np.linalg.solve(np.linalg.inv(found.curvature)[:count, :count], effects)
        effects = effects * np.sqrt(max(2 * gain, 0) / max(wald, 1e-300))
    else:
        unit = max(-2 * found.height / len(weights), 1e-6)  # the variance that is left

    def log_density(variance: np.ndarray) -> float:
        return -(np.linalg.slogdet(variance)[1] + effects @ np.linalg.solve(variance, effects)) / 2

    prior = np.kron(np.eye(model.clusters - 1) + 1, (np.eye(model.responses) + 1) / 2) * unit
    logs = [log_density(covariance + each * prior) for each in _PRIOR_VARIANCES]
    return evidence.log_mean(np.array(logs)) - log_density(covariance)


def adjusted(
    given: two_step.Evidence, partition: np.ndarray, variable: Outside, study: Study, level: float
) -> tuple[float, pd.DataFrame, pd.DataFrame | None, pd.DataFrame]:
    """The log Bayes factor, the table, the curves and the contrasts, as in `Association`."""
    clusters = pd.Index(np.flatnonzero(np.bincount(partition[study.rows]) >= _FEWEST_MEMBERS), name="cluster")
    if len(clusters) < 2:
        raise ClicError(f"adjust and weights need two clusters with {_FEWEST_MEMBERS} or more entities that count.")
    study = study.among(np.isin(partition[study.rows], clusters))
    if np.ptp(variable.values[study.rows]) == 0 and variable.events is None:
        raise ClicError("The variable is the same for all entities that count, so it cannot differ between clusters.")
    partition = clusters.get_indexer(partition[study.rows])
    model = {"numeric": _Numbers, "categorical": _Categories, "survival": _Hazards}[variable.kind](
        variable, study, len(clusters)
    )
    own = (given.likelihoods if model.is_likelihood else given.unmixed)(study.rows)[..., clusters]
    sandwich, weights = study.weighted or not model.is_likelihood, study.weights
    found = two_step.estimate(model.objective, own, weights, model.size, sandwich)
    effects = pd.DataFrame(two_step.interval(found.mean, np.diag(found.covariance), level))[: model.effects]
    sizes, curves = np.bincount(partition, minlength=len(clusters)), None
    if isinstance(model, _Categories):
        assert variable.levels is not None
        levels, names = variable.levels[model.levels], ["cluster", "level"]
        table = pd.DataFrame(two_step.interval(*_averaged(model.shares, found, weights), level, shares=True))
        table.index = pd.MultiIndex.from_product([clusters, levels], names=names)
        sizes = (np.eye(len(clusters), dtype=int)[partition].T @ model.observed[:, 0].astype(int)).ravel()
        effects = np.exp(effects.clip(upper=700)).set_axis(
            pd.MultiIndex.from_product([clusters[1:], levels[1:]], names=names)
        )
        name = "odds_ratio"
    elif isinstance(model, _Hazards):
        table, curves = _survival(model, found, partition, clusters, level)
        effects, name = np.exp(effects.clip(upper=700)).set_axis(clusters[1:]), "hazard_ratio"
    else:
        assert isinstance(model, _Numbers)
        table = pd.DataFrame(two_step.interval(*_averaged(model.linear, found, weights), level), clusters)
        table, effects, name = (
            model.centre + model.unit * table,
            model.unit * effects.set_axis(clusters[1:]),
            "difference",
        )
    table.insert(0, "n", sizes)
    odds = _log_bayes_factor(model, found, own.mean(axis=0, dtype=float))
    return odds, table, curves, effects.rename(columns={"mean": name})


def _survival(
    model: _Hazards, found: two_step.Estimate, partition: np.ndarray, clusters: pd.Index, level: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    lives, rows = Lifetimes(model.values, model.events), some(np.arange(len(partition)), _MOST_AVERAGED)
    horizon, weights = lives.horizon(partition), model.study.weights[rows]
    grid = np.linspace(0, horizon, 101)

    def areas(parameters: np.ndarray) -> np.ndarray:
        return np.trapezoid(model.curves(parameters, grid, rows), grid)

    points = _averaged(lambda parameters: model.curves(parameters, lives.times, rows), found, weights)
    places = pd.MultiIndex.from_product([clusters, lives.times], names=["cluster", "time"])
    curves = pd.DataFrame(two_step.interval(*points, level, shares=True), places)
    table = pd.DataFrame(two_step.interval(*_averaged(areas, found, weights), level), clusters)
    halved = curves[curves["mean"] <= 0.5].reset_index().groupby("cluster")["time"].min()
    logs = np.r_[0, found.mean[: model.effects]]
    return table.assign(
        horizon=horizon,
        events=np.bincount(partition, model.events, len(clusters)).astype(int),
        median=halved,
        hazard_ratio=np.exp(logs - np.average(logs[partition], weights=model.study.weights)),
    ), curves[lives.followed(partition, len(clusters)).ravel()]

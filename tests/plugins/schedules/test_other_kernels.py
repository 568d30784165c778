"""The moves on kernels with positive coordinates, several parts, inexact proposals or latent parameters."""

import numpy as np
import pytest
from scipy import stats

import clic
from clic_plugins.kernels import Categorical, Counts, Gaussian, Mixed
from clic_plugins.rho import FixedRho
from clic_plugins.schedules import BirthDeath, Cycle, Relabel, SplitMerge, Transfer, blocked
from tests import enumeration
from tests.exact_cases import BATCHES, CASES, LIMIT, worst, z_scores

GROUP_MOVES = Cycle([SplitMerge(1), BirthDeath(1), Relabel(0.5)])
PAIR = np.array([[-1.5, 0.3], [-0.9, 1.0], [0.8, -0.4], [1.6, np.nan]])
COUNTS, OTHER = np.array([0, 2, 9, 14]), CASES["three_views"]["views"][1]
PRIOR = {"standardize": False, "mean_sd": 1.5, "precision_shape": 2, "precision_rate": 0.6}


def wishart_evidence(points):
    """A product of Student predictives. Only the last row may have missing values."""
    size = points.shape[1]
    centre, weight, degrees, scale, total = np.zeros(size), 1.5**-2, size + 3, 1.2 * np.eye(size), 1.0
    for point, seen in zip(points, ~np.isnan(points), strict=True):
        shape = scale * (weight + 1) / weight / (degrees - size + 1)
        total *= (
            stats.multivariate_t.pdf(point[seen], centre[seen], shape[seen][:, seen], degrees - size + 1)
            if seen.any()
            else 1
        )
        scale = scale + weight / (weight + 1) * np.outer(point - centre, point - centre)
        centre, weight, degrees = (weight * centre + point) / (weight + 1), weight + 1, degrees + 1
    return total


def counts_evidence(clusters):
    levels = (np.arange(300) + 0.5) / 300
    size = 1 / stats.lognorm.ppf(levels, 1.5, scale=0.3)[:, None, None]
    rates, weights = enumeration.gamma_nodes(1.0, (len(COUNTS) + 0.5) / (COUNTS.sum() + 0.5))
    each = stats.nbinom.pmf(COUNTS[:, None], size, size / (size + rates))
    return np.prod([each[:, rows].prod(axis=1) @ weights for rows in clusters], axis=0).mean()


def diagonal_evidence(clusters):
    return np.prod([wishart_evidence(PAIR[rows][:, [j]]) for rows in clusters for j in (0, 1)])


PROBLEMS = {
    "full": (Gaussian("full", **PRIOR), PAIR, lambda clusters: np.prod([wishart_evidence(PAIR[x]) for x in clusters])),
    "diagonal": (Gaussian("diagonal", **PRIOR), PAIR, diagonal_evidence),
    "two parts": (Mixed(dict.fromkeys(("y_0", "y_1"), Gaussian("diagonal", **PRIOR))), PAIR, diagonal_evidence),
    "counts": (Counts(), COUNTS, counts_evidence),
}


def sample(kernel, values, schedule, draws=50_000):
    views = {"v0": clic.View("y", kernel, 1.5, None), "v1": clic.View("z", Gaussian(standardize=False), 2.0, 3)}
    data = {"y": values, "z": OTHER["y"]}
    return clic.sample(
        clic.Model(views, FixedRho(1.5)), data, schedule=schedule, draws=draws, warmup=500, chains=2, seed=1
    )


@pytest.mark.parametrize(
    ("name", "schedule", "draws"),
    [
        ("full", GROUP_MOVES, 15_000),
        ("counts", SplitMerge(3), 15_000),
        *(
            pytest.param(*each, 50_000, marks=pytest.mark.long)
            for each in (
                *((name, GROUP_MOVES) for name in PROBLEMS),
                *((name, Transfer(3)) for name in ("full", "diagonal", "two parts")),
                ("full", "default"),
            )
        ),
    ],
    ids=str,
)
def test_a_move_matches_enumeration(name, schedule, draws, monkeypatch):
    kernel, values, evidence = PROBLEMS[name]
    real, own = enumeration.evidence, {"kernel": name, "y": values, "gamma": 1.5, "components": None}

    def either(view, partition):
        return evidence([np.equal(partition, k) for k in set(partition)]) if view is own else real(view, partition)

    monkeypatch.setattr(enumeration, "evidence", either)
    exact = enumeration.posterior({"rho": {"fixed": 1.5}, "views": [own, OTHER]})
    scores = z_scores(sample(kernel, values, schedule, draws), exact)
    assert max(scores.values()) < LIMIT, max(scores, key=scores.get)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "kernel", [Gaussian("low_rank", rank=1), Categorical(select=True)], ids=["low rank", "selecting"]
)
def test_group_moves_after_a_label_step_agree_with_gibbs_steps_alone(kernel):
    """Latent and shared parameters must be fresh when these moves condition on them."""
    values = PAIR if isinstance(kernel, Gaussian) else [["a", "p"], ["a", "q"], ["b", "q"], ["b", None]]
    batches = []
    for schedule in ("joint", Cycle(["joint", GROUP_MOVES])):
        labels = sample(kernel, np.array(values), schedule).labels.values[:, :, 0]
        together = labels[..., [0, 0, 1, 2]] == labels[..., [1, 3, 2, 3]]
        batches.append(together.reshape(BATCHES, -1, 4).mean(axis=1))
    assert (np.abs(stats.ttest_ind(*batches, equal_var=False).statistic) < LIMIT).all()


def test_blocked_is_exact_when_only_some_contexts_and_cells_take_part(monkeypatch):
    monkeypatch.setattr(blocked, "_CONTEXTS_AT_ONCE", 10)
    monkeypatch.setattr(blocked, "_MOST_CELLS", 2)
    assert worst(CASES["grid_rho"], "blocked")[0] < LIMIT

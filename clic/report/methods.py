"""A paragraph for a paper's methods section, from what a fit's header records. It needs no plugin."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from clic.answers.base import Answers
from clic.results import convergence, settings

# By the words that cite each.
_REFERENCES = {
    "Dombowsky and Dunson, 2025": "Dombowsky, A. and Dunson, D. B. (2025). Product centred Dirichlet processes for "
    "Bayesian multiview clustering. Journal of the Royal Statistical Society Series B. doi:10.1093/jrsssb/qkaf021",
    "Franzolini et al., 2023": "Franzolini, B., De Iorio, M. and Eriksson, J. (2023). Conditional partial "
    "exchangeability: a probabilistic framework for multi-view clustering. arXiv:2307.01152",
    "Papastamoulis and Iliopoulos, 2010": "Papastamoulis, P. and Iliopoulos, G. (2010). An artificial allocations "
    "based solution to the label switching problem in Bayesian analysis of mixtures of distributions. Journal of "
    "Computational and Graphical Statistics 19, 313-331",
    "Vehtari et al., 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Buerkner, P.-C. (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of MCMC. Bayesian "
    "Analysis 16. doi:10.1214/20-BA1221",
    "Wade and Ghahramani, 2018": "Wade, S. and Ghahramani, Z. (2018). Bayesian cluster analysis: point estimation and "
    "credible balls. Bayesian Analysis 13, 559-626",
}
_KERNELS = {
    "Categorical": "independent categorical items",
    "Counts": "independent negative binomial counts",
    "Gaussian": "normal distributions",
    "Measurements": "multivariate t distributions",
    "Multinomial": "Dirichlet-multinomial distributions",
    "Ordinal": "independent ordinal items with cumulative logits",
    "Projected": "multivariate distributions of leading principal components",
    "Regression": "linear regressions",
    "SpikeSlab": "linear regressions with a spike-and-slab prior",
    "StudentT": "multivariate t distributions",
    "Survival": "Weibull distributions of censored times",
    "Trajectory": "curves over time",
}
_MOST_LISTED = 6


def _listed(words: Sequence[Any]) -> str:
    shown = [*map(str, words[:_MOST_LISTED]), *[f"{len(words) - _MOST_LISTED:,} more"] * (len(words) > _MOST_LISTED)]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _view(fit: Answers, view: str, asked: dict[str, Any], chosen: dict[str, Any]) -> Iterator[str]:
    header, table, seen = fit._source.header, fit._table(view), fit._observed[view]
    described = fit.kernels[view].removeprefix("Mixed(")
    kinds = dict.fromkeys(_KERNELS.get(name, name) for name in re.findall(r"(?:^|; )(\w+)\(", described))
    by_rule = ", as chosen by the default rule" * (asked["kernel"].get("name") == "auto")
    lacking = "" if seen.all() else f", absent for {(~seen).sum():,} entities"
    yield (
        f"The clusters of {view} ({_counted(table.shape[1], 'variable')}{lacking}) were modelled as "
        f"{_listed([*kinds] or ['follows'])} [{fit.kernels[view]}]{by_rule}."
    )
    if adjust := settings.adjusted(header)[view]:
        yield f"They were adjusted for {_listed(adjust)}, with effects common to all clusters."
    if known := chosen.get("known"):
        yield f"The {table.covariates[known].count():,} entities with a class in {known} were kept in their classes."
    if (power := settings.powers(header)[view]) < 1:
        how = ", chosen from the data" * (view in settings.chosen_powers(header))
        yield f"Each cluster's density was raised to the power {power:.3g}{how}."
    if number := settings.numbers(header).get(view):
        if view not in settings.chosen_numbers(header):
            yield f"The number of clusters was set to {number}."
        elif view in header.choice.get("by_likelihood", ()):
            yield f"The number of clusters, {number}, was chosen by an approximate marginal likelihood, and then fixed."
        else:
            yield f"The number of clusters, {number}, was chosen by merging those with no gap between, and then fixed."
    else:
        limit = f"up to {chosen['components']}" if chosen["components"] else "with no limit"
        yield f"The number of clusters was left open, {limit}, and the estimate has {fit._estimate(view).max() + 1}."


def _priors(fit: Answers, chosen: dict[str, dict[str, Any]]) -> Iterator[str]:
    def gamma(value: Any) -> str:
        return "Gamma({shape:g}, {rate:g})".format(**value["settings"]) if isinstance(value, dict) else f"{value:g}"

    gammas, described = {view: gamma(own["gamma"]) for view, own in chosen.items()}, fit._source.header.descriptions
    each = _listed([f"{value} in {view}" for view, value in gammas.items()])
    yield f"The concentration gamma was {gammas[fit.views[0]] if len(set(gammas.values())) == 1 else each}."
    if len(fit.views) == 1:
        return
    if (dependence := described.get("dependence", "Product()")).startswith("Shared("):
        yield "All views shared one partition."
    elif described["rho"] == "Independent()":
        yield "The views' partitions were independent."
    else:
        how = "" if dependence == "Product()" else f" [{dependence}]"
        cited = " (Franzolini et al., 2023)" * dependence.startswith("Telescoping(")
        prior = "a Gamma(1, 1) prior" if described["rho"] == "GammaRho()" else f"the prior {described['rho']}"
        yield f"Each view had its own partition, tied to the others{how}{cited} by rho, with {prior}."


def _run(fit: Answers) -> Iterator[str]:
    header, verdict = fit._source.header, fit._verdict
    run, draws, schedule = header.settings, min(fit._source.counts), header.descriptions["schedule"]
    seeds = _listed([*dict.fromkeys(seed for seed, _ in header.streams)])
    yield (
        f"We ran {_counted(run.chains, 'Markov chain')} (seed {seeds}"
        f"{f', schedule {schedule}' * (schedule != 'Default()')}), and kept {_counted(draws, 'draw')} from each"
        f"{f', one in every {run.thin:,} sweeps,' * (run.thin > 1)} after a warm-up of {_counted(run.warmup, 'sweep')}."
    )
    if header.approximate:
        yield "That schedule is approximate, and does not sample the posterior."
    if not fit.finished:
        yield "The run was not finished."
    if verdict.r_hat.dropna().empty:
        yield "Convergence could not be checked."
    else:
        limits = convergence.LIMITS
        yield (
            f"The largest R-hat was {verdict.r_hat.max():.2f} and the least effective sample size "
            f"{verdict.ess.min():,.0f} (Vehtari et al., 2021). The run {'met' if fit.converged else 'did not meet'} "
            f"the criteria of convergence: R-hat at most {limits.r_hat}, at least {limits.ess} effective draws, and "
            "chains that cluster alike."
        )
    if fixed := settings.numbers(header):
        yield "Draws were relabelled (Papastamoulis and Iliopoulos, 2010), and entities put in their likeliest cluster."
    if others := [view for view in fit.views if view not in fixed]:
        which = f"For {_listed(others)}, the" if fixed else "The"
        yield f"{which} estimate minimised the expected variation of information (Wade and Ghahramani, 2018)."


def methods(fit: Answers) -> str:
    header = fit._source.header
    asked, chosen = (
        {name: view["settings"] for name, view in model["settings"]["views"]["items"]}
        for model in (header.model, header.chosen_model)
    )
    sentences = [
        f"We clustered {len(fit._entities):,} entities in {_counted(len(fit.views), 'view')} with a Bayesian mixture "
        "model based on the product centred Dirichlet process (Dombowsky and Dunson, 2025), using the Python package "
        f"CLIC {header.versions['clic-multiview']}.",
        *(sentence for view in fit.views for sentence in _view(fit, view, asked[view], chosen[view])),
        *_priors(fit, chosen),
        *_run(fit),
    ]
    paragraph = " ".join(sentences)
    return "\n\n".join([paragraph, "References", *(text for key, text in _REFERENCES.items() if key in paragraph)])

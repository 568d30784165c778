"""The paper's simulations: one data set a scenario, as there, and then many."""

import time
from collections.abc import Sequence

import numpy as np

from tests.studies import markdown, quoted, reference, telescoping
from tests.studies.methods import TELESCOPING, TITLES, Outcome, score
from tests.studies.running import Length, each
from tests.studies.scenarios import Scenario

Outcomes = dict[tuple[str, str], Outcome]  # by scenario and method

METHODS = TITLES | TELESCOPING
REPLICATE_LENGTH = Length(500, 250, 4)


def fit_once(
    scenarios: Sequence[Scenario], length: Length | None, seed: int, cores: int, methods: Sequence[str] = (*METHODS,)
) -> Outcomes:
    """Every method on each scenario's data. Without `length`, all but the t-HDP run as long as in the paper."""
    tasks = {
        (scenario.name, method): (
            scenario,
            reference.data_set(scenario, seed),
            method,
            length or (telescoping.LENGTH if method in TELESCOPING else scenario.length),
            seed,
            reference.available(),
        )
        for scenario in scenarios
        for method in methods
    }
    return dict(zip(tasks, each(score, tasks.values(), cores, "One data set a scenario"), strict=True))


def once_report(scenarios: Sequence[Scenario], outcomes: Outcomes, length: Length | None) -> str:
    cells = {s.name: [*(outcomes[s.name, method].ari for method in METHODS), *quoted.ARI[s.name]] for s in scenarios}
    rows = [[name, *map(markdown.numbers, row)] for name, row in cells.items()]
    pooled = [np.concatenate(column) for column in zip(*cells.values(), strict=True)]
    rows.append([f"Mean of {len(pooled[0])} partitions", *(markdown.numbers(column.mean()) for column in pooled)])
    note = f"Each view's ARI with the truth, on {reference.origin()}. Chains: {length or 'as long as in the paper'}."
    if not length:
        note += f" The t-HDP's: {telescoping.LENGTH}."
    if not reference.available():
        note += " The last two columns are for the paper's data sets, so they are only a rough guide here."
    header = ["Scenario", *METHODS.values(), "Paper: CLIC", "Paper: t-HDP"]
    return markdown.section("One data set a scenario", note, markdown.table(header, rows))


def _replicate(scenario: Scenario, replicate: int, length: Length, seed: int) -> list[list[float]]:
    data = scenario.simulate(seed, replicate)
    return [score(scenario, data, method, length, seed + replicate).ari for method in TITLES]


def replicates_report(scenarios: Sequence[Scenario], replicates: int, length: Length, seed: int, cores: int) -> str:
    tasks = [(scenario, r, length, seed) for scenario in scenarios for r in range(1, replicates + 1)]
    found = each(_replicate, tasks, cores, "Simulated data sets")
    # Each is (method, replicate, view).
    scores = [np.swapaxes(found[start : start + replicates], 0, 1) for start in range(0, len(found), replicates)]
    rows = [[scenario.name, *map(markdown.means, ari)] for scenario, ari in zip(scenarios, scores, strict=True)]
    overall = np.concatenate(scores, axis=2).mean(axis=2)
    rows.append(["All partitions", *(markdown.means(ari, 4) for ari in overall)])
    rows.append(["Paired difference from exact", "", *(markdown.means(ari - overall[0], 4) for ari in overall[1:])])
    note = f"Each view's mean ARI ± its standard error, over {replicates} simulated data sets. Chains: {length}."
    return markdown.section("Many data sets a scenario", note, markdown.table(["Scenario", *TITLES.values()], rows))


def timing_report(scenarios: Sequence[Scenario], length: Length | None, seed: int, cores: int) -> str:
    """Wall time of the CLIC fits with their point estimates, including the start of the worker processes."""
    rows = []
    for method in ("exact", "published"):
        tasks = [(s, reference.data_set(s, seed), method, length or s.length, seed) for s in reversed(scenarios)]
        start = time.perf_counter()
        outcomes = each(score, tasks, cores, "Timing")
        seconds, ari = time.perf_counter() - start, np.concatenate([outcome.ari for outcome in outcomes])
        rows.append([TITLES[method], str(len(tasks)), str(cores), f"{seconds:.1f}", markdown.numbers(ari.mean())])
    note = f"One chain and its point estimates a fit, on {reference.origin()}."
    note += f" Chains: {length or 'as long as in the paper'}."
    return markdown.section("Time", note, markdown.table(["Sampler", "Fits", "Cores", "Seconds", "Mean ARI"], rows))

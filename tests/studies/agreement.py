"""Do the fits of the paper's data agree with the paper, and with an independently written sampler?"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from tests.studies import markdown, quoted, reference
from tests.studies.paper import Outcomes
from tests.studies.scenarios import Scenario

RAND_TOLERANCE = 0.015
RHO_ERRORS = 4


class Comparison(NamedTuple):
    check: str
    where: str
    found: float
    target: float
    tolerance: float

    @property
    def met(self) -> bool:
        return abs(self.found - self.target) <= self.tolerance + 1e-9


def _aris(check: str, scenario: Scenario, found: Sequence[float], targets: Sequence[float]) -> Iterator[Comparison]:
    # One misplaced entity costs about 4 / n. The targets have three decimals.
    for view, ari, target in zip(scenario.views, found, targets, strict=True):
        yield Comparison(check, f"{scenario.name} {view}", round(ari, 3), target, 8 / scenario.n)


def compare(scenario: Scenario, outcomes: Outcomes, expected: dict[str, Any]) -> Iterator[Comparison]:
    name, printed = scenario.name, quoted.ARI[scenario.name].clic
    (exact_ari, exact), (published_ari, published) = outcomes[name, "exact"], outcomes[name, "published"]
    assert exact and published
    yield from _aris("`published` ARI, against the paper", scenario, published_ari, printed)
    yield from _aris("The same with the paper's point estimate", scenario, published.lower_bound_ari, printed)
    yield from _aris("Exact ARI, against the reference", scenario, exact_ari, expected["exact_ari"])
    for title, details, key in (("Exact", exact, "exact"), ("`published`", published, "published")):
        check = f"{title} mean Rand index, against the reference"
        yield Comparison(check, name, details.rand, expected[f"{key}_rand_mean"], RAND_TOLERANCE)
    # The reference states no error of its own, so it is taken to equal ours. It has two decimals.
    tolerance = RHO_ERRORS * 2**0.5 * exact.rho_error + 0.005
    yield Comparison("Exact mean rho, against the reference", name, exact.rho, expected["exact_rho_mean"], tolerance)


def report(scenarios: Sequence[Scenario], outcomes: Outcomes) -> str:
    expected, checks = reference.expected(), dict[str, list[Comparison]]()
    for scenario in scenarios:
        for comparison in compare(scenario, outcomes, expected[scenario.name]):
            checks.setdefault(comparison.check, []).append(comparison)
    rows = [
        [
            check,
            f"{sum(c.met for c in group)} of {len(group)}",
            markdown.numbers(max(abs(c.found - c.target) for c in group)),
            "; ".join(f"{c.where}: {c.found:.3f} for {c.target:.3f}" for c in group if not c.met) or "none",
        ]
        for check, group in checks.items()
    ]
    note = (
        f"Tolerances: 8/n for an ARI (two entities), {RAND_TOLERANCE} for a mean Rand index, "
        f"and {RHO_ERRORS} standard errors of the difference for mean rho."
    )
    return markdown.section("Agreement", note, markdown.table(["Check", "Met", "Largest gap", "Misses"], rows))

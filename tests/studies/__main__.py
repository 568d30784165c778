"""`python -m tests.studies`: each command prints its results as Markdown."""

import os
from typing import Any

import click

from clic import ClicError
from tests.studies import agreement, calibration, cpp, departures, paper, reference
from tests.studies.running import QUICK
from tests.studies.scenarios import SCENARIOS, Scenario


def _scenarios(context: click.Context, option: click.Parameter, prefixes: tuple[str, ...]) -> list[Scenario]:
    for prefix in prefixes:
        if not any(name.startswith(prefix) for name in SCENARIOS):
            raise click.BadParameter(f"No scenario starts with {prefix!r}. They are {', '.join(SCENARIOS)}.")
    return [scenario for name, scenario in SCENARIOS.items() if name.startswith(prefixes or "")]


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_only = click.option(
    "--only", "scenarios", metavar="PREFIX", multiple=True, callback=_scenarios, help="Only scenarios that start so."
)
_quick = click.option("--quick", is_flag=True, help="A small run, to see that it works. Its figures are rough.")
_seed = click.option("--seed", type=click.IntRange(0, 2**31), default=1, show_default=True)
_cores = click.option("--cores", type=click.IntRange(1, 256), default=_usable_cores, help="The default is all.")


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except ClicError as error:
            raise click.ClickException(str(error)) from error


@click.group(cls=_Commands)
def main() -> None:
    """Studies of CLIC. They use the paper's data if CLIC_REFERENCE_DATA names the reference folder."""


@main.command("paper")
@click.option("--replicates", type=click.IntRange(0), help="Simulated data sets a scenario: 50, or 2 with --quick.")
@click.option("--cpp/--no-cpp", "with_cpp", default=True, help="Include the CPP analysis.")
@_only
@_quick
@_seed
@_cores
def run_paper(
    replicates: int | None, with_cpp: bool, scenarios: list[Scenario], quick: bool, seed: int, cores: int
) -> None:
    """The paper's simulations and its CPP analysis."""
    if replicates is None:
        replicates = 2 if quick else 50
    if replicates == 1:
        raise click.BadParameter("A standard error needs at least 2; 0 skips that table.", param_hint="--replicates")
    length = QUICK if quick else None
    outcomes = paper.fit_once(scenarios, length, seed, cores)
    click.echo(paper.once_report(scenarios, outcomes, length))
    if reference.available() and not quick:
        click.echo(agreement.report(scenarios, outcomes))
    if with_cpp:
        click.echo(cpp.report(length or cpp.LENGTH, seed, cores))
    if replicates:
        click.echo(paper.replicates_report(scenarios, replicates, length or paper.REPLICATE_LENGTH, seed, cores))


@main.command("timing")
@_only
@_quick
@_seed
@_cores
def run_timing(scenarios: list[Scenario], quick: bool, seed: int, cores: int) -> None:
    """Time the CLIC fits of the paper's simulations."""
    click.echo(paper.timing_report(scenarios, QUICK if quick else None, seed, cores))


@main.command("calibration")
@click.option("--replicates", type=click.IntRange(50), help="Data sets a design: 1,000, or 50 with --quick.")
@click.option("--entities", type=click.IntRange(2, 1000), default=50, show_default=True)
@click.option("--thin", type=click.IntRange(1), help="Sweeps between draws: 60, or 5 with --quick.")
@_quick
@_seed
@_cores
def run_calibration(
    replicates: int | None, entities: int, thin: int | None, quick: bool, seed: int, cores: int
) -> None:
    """Simulation-based calibration of the default and the published sampler."""
    thin, replicates = thin or (5 if quick else calibration.Design().thin), replicates or (50 if quick else 1000)
    click.echo(calibration.report(entities, thin, replicates, seed, cores))


@main.command("departures")
@_quick
@_seed
@_cores
def run_departures(quick: bool, seed: int, cores: int) -> None:
    """The evidence for each departure from the paper."""
    for section in (departures.label_step, departures.n_clusters, departures.expected_rand, departures.fixed_rho):
        click.echo(section(10_000 if quick else 400_000, seed))
    for comparison in (departures.dependence, departures.point_estimate):
        click.echo(comparison(QUICK if quick else None, seed))
    click.echo(cpp.report(QUICK if quick else cpp.LENGTH, seed, cores))


if __name__ == "__main__":
    main()

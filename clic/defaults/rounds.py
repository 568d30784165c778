"""The lengths of a run: as given, or growing in rounds until the chains agree.

Nothing here looks at the clock or the machine, so a seed decides where a run stops.
"""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from clic.compiled.jit import is_compiled
from clic.errors import ClicError
from clic.model.part import Part
from clic.model.plan import Plan
from clic.results.convergence import Limits, Verdict
from clic.store.header import Budget, Header, Settings
from clic.validation import as_integer

# What an automatic run may spend, counted from the sizes of the model and the table.

TYPICAL_COMPONENTS = 20  # of an untruncated view, for estimates of size

# Work is counted in units that take about a nanosecond on a present-day core: see tests/benchmarks/budget.py.
_WORK = 45e9  # for a chain on a small table
_BARE_SWEEP = 10_000  # with no kernel at all
_SMALL_TABLE = 4_000  # entities; beyond it the work allowed grows with their square root
_FEWEST_SWEEPS, _MOST_SWEEPS = 300, 384_000
_KEPT_BYTES, _FEWEST_DRAWS, _MOST_DRAWS = 100e6, 100, 1000  # for a chain
_KEPT_ROWS = 2_000_000  # draws times entities
_LEAST_WARMUP = 200  # A large table's pilot run is this long, or as long as the warm-up if that is shorter.


def affordable_sweeps(plan: Plan) -> int:
    """The default of `max_sweeps`, to two figures."""
    sweeps = _WORK * math.sqrt(max(1.0, plan.n / _SMALL_TABLE)) / sweep_work(plan)
    return int(min(max(float(f"{sweeps:.2g}"), _FEWEST_SWEEPS), _MOST_SWEEPS))


class Affordable(NamedTuple):
    """For a call that gives no lengths: the most sweeps of a chain, the draws that it keeps, and its least warm-up.

    The warm-up is also at least one sweep for every `kept_per_warmup` after it.
    """

    sweeps: int
    draws: int
    warmup: int
    kept_per_warmup: int = 2


def affordable(plan: Plan, draw_bytes: int) -> Affordable:
    """Chains keep fewer draws if those are large.

    With set numbers of clusters they start from a posterior draw and mix fast, so a shorter first round may do.
    """
    sweeps, draws = affordable_sweeps(plan), int(min(_KEPT_BYTES // draw_bytes, _MOST_DRAWS))
    if not all(view.clusters for view in plan.model.views.values()):
        return Affordable(sweeps, max(draws // 50 * 50, _FEWEST_DRAWS), _LEAST_WARMUP)
    draws = min(draws, _MOST_DRAWS // 2, _KEPT_ROWS // plan.n)
    return Affordable(sweeps, max(draws // 50 * 50, _FEWEST_DRAWS), 0, kept_per_warmup=5)


def sweep_work(plan: Plan) -> float:
    return _BARE_SWEEP + sum(
        _part_work(part, plan.n, view.components or TYPICAL_COMPONENTS)
        for view, parts in zip(plan.model.views.values(), plan.parts.values(), strict=True)
        for part in parts
    )


def _part_work(part: Part, n: int, components: int) -> float:
    """From what the kernel prepared rather than from its columns, since it may work on a projection of them."""
    parameters = part.prepared.parameters
    each = sum(math.prod(part.shape(name, 1)) for name in parameters if parameters[name].axis == "component")
    data = sum(np.size(value) for value in part.prepared.data.values())
    moving_labels, drawing_components = n * (480 + 0.1 * components * each), components * (2_500 + 40 * each)
    integrating = 1 + 3 * min(1.0, 6 * part.prepared.summary / n)  # On small tables, with more large moves beside it.
    work = integrating * (moving_labels + drawing_components) + 8 * data
    return work if is_compiled(part.kernel.log_density) else 5 * work + 1e6


# The rounds.

DRAWS, WARMUP, THIN = 1000, 1000, 1  # where a call gives some lengths and not others
MOST_SWEEPS = 10**15

# Stricter than `Fit.converged`: a run is judged many times, and must not stop on a lucky figure.
AIM = Limits(r_hat=1.03, gap=0.05, ess=200)
_LEAST_GROWTH = 1.1  # A round that adds less than a tenth could hardly change the verdict.


def _length(value: Any, name: str, least: int) -> int | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    if isinstance(value, str):
        raise ClicError(f'{name} must be a whole number or "auto", not {value!r}.')
    return as_integer(value, name, least, MOST_SWEEPS)


@attrs.frozen
class Lengths:
    """What a call asks for; None where it gave no number. `grows` names the lengths that are automatic."""

    draws: int | None
    warmup: int | None
    thin: int | None
    max_sweeps: int | None
    grows: tuple[str, ...]

    @classmethod
    def checked(cls, draws: Any, warmup: Any, thin: Any, max_sweeps: Any) -> "Lengths":
        """Automatic only if the call says so, by "auto" or by a budget."""
        numbers = {"warmup": _length(warmup, "warmup", 0), "thin": _length(thin, "thin", 1)}
        automatic = max_sweeps is not None or isinstance(warmup, str) or isinstance(thin, str)
        grows = tuple(name for name, number in numbers.items() if automatic and number is None)
        if automatic and not grows:
            raise ClicError(
                "max_sweeps limits a run that goes on until the chains agree, but warmup and thin are both fixed. "
                'Set one to "auto", or leave max_sweeps out.'
            )
        return cls(
            None if draws is None else as_integer(draws, "draws"),
            numbers["warmup"],
            numbers["thin"],
            None if max_sweeps is None else as_integer(max_sweeps, "max_sweeps", most=MOST_SWEEPS),
            grows,
        )

    @property
    def given(self) -> dict[str, int]:
        return {name: value for name in ("draws", "warmup", "thin") if (value := getattr(self, name)) is not None}


def first_round(asked: Lengths, chains: int, seed: int, affordable: Affordable) -> tuple[Settings, Budget | None]:
    sweeps, draws, least_warmup, kept_per_warmup = affordable
    if asked.given and not asked.grows:
        return Settings(
            **{"draws": DRAWS, "warmup": WARMUP, "thin": THIN} | asked.given, chains=chains, seed=seed
        ), None
    most, thin = asked.max_sweeps or sweeps, asked.thin or THIN
    room = 2 * most // 3 if asked.warmup is None else most - asked.warmup
    if asked.max_sweeps or not asked.given:
        draws = max(1, min(draws, room // thin))
    draws = asked.draws or draws
    warmup = max(draws * thin // kept_per_warmup, least_warmup) if asked.warmup is None else asked.warmup
    if asked.given and not asked.max_sweeps:
        most = max(most, warmup + draws * thin)
    elif asked.warmup is None:
        warmup = max(0, min(warmup, most - draws * thin))
    settings = Settings(draws, warmup, thin, chains, seed)
    return settings, _budget(settings, most, asked.grows or ("warmup", "thin"))


def _budget(settings: Settings, most: int, grows: tuple[str, ...]) -> Budget:
    if settings.sweeps > most:
        raise ClicError(f"max_sweeps is {most:,}, but warmup + draws * thin is {settings.sweeps:,}. Raise max_sweeps.")
    return Budget(most, grows)


def resumed(header: Header, asked: Lengths, sweeps: int) -> Header:
    """`header` as `resume` is asked to change it. An automatic run that is given no budget gets `sweeps` more."""
    if not asked.given and not asked.grows:
        return header
    settings, budget = attrs.evolve(header.settings, **asked.given), None
    if asked.grows:
        budget = _budget(settings, asked.max_sweeps or settings.sweeps + sweeps, asked.grows)
    return attrs.evolve(header, settings=settings, budget=budget)


def after_round(header: Header, verdict: Verdict) -> Header:
    """The next round's header, or this one's with the reason why there is no other."""
    settings, budget = header.settings, header.budget
    assert budget is not None
    if verdict.within(AIM._replace(ess=min(AIM.ess, settings.chains * settings.draws / 2))):
        return attrs.evolve(header, budget=attrs.evolve(budget, outcome="agreed"))
    if (longer := lengthened(settings, budget)).sweeps < _LEAST_GROWTH * settings.sweeps:
        return attrs.evolve(header, budget=attrs.evolve(budget, outcome="spent"))
    return attrs.evolve(header, settings=longer)


def lengthened(settings: Settings, budget: Budget) -> Settings:
    """About twice the sweeps, or as many as the budget has. The new round's first draws are among the old one's."""
    draws, warmup, thin, _, _ = attrs.astuple(settings)
    if "thin" in budget.grows and (room := (budget.max_sweeps - warmup) // (draws * thin)) >= 2:
        thin *= 3 if room in (3, 4) else 2  # Where a second doubling would not fit, the rest would go on warm-up.
    if "warmup" in budget.grows:
        latest = min(max(2, thin // settings.thin) * settings.sweeps, budget.max_sweeps) - draws * thin
        if "thin" in budget.grows:  # A quarter of the draws stay, so that Ctrl-C always finds some.
            latest = min(latest, settings.sweeps - draws * thin // 4)
        warmup += max(0, latest - warmup) // settings.thin * settings.thin
    return attrs.evolve(settings, warmup=warmup, thin=thin)

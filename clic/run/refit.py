"""Run a fit's model again on some of its entities, for cross-validation."""

from clic.defaults import rounds
from clic.model.plan import Plan
from clic.model.serialize import decode
from clic.run import request
from clic.run.conduct import Resources, conduct, settled
from clic.run.interrupts import deferred_interrupt
from clic.run.job import Job
from clic.store.header import Header, is_finished
from clic.store.memory import MemoryStore


def refit(header: Header, plan: Plan, cores: int | None = None) -> MemoryStore:
    """With the schedule, lengths and seed of `header`. Ctrl-C stops it: part of a fold is of no use."""
    old, schedule = header.settings, decode(header.schedule)
    lengths = rounds.Lengths.checked(old.draws, old.warmup, old.thin, None)
    new = request.make_header(plan.model, plan, schedule, lengths, old.chains, old.seed, {}, header.input_name or "")
    request.require_room(new, plan, in_memory=True)
    job, resources = (
        Job(plan.model, plan.tables, schedule, new.settings, {}),
        Resources.checked(None, cores, False, None),
    )
    with deferred_interrupt() as interrupted:
        if new.pending:
            job, plan, new = settled(job, plan, new, resources, interrupted)
        conduct(job, plan, store := MemoryStore(new), resources, interrupted)
    if not is_finished(store):
        raise KeyboardInterrupt
    return store

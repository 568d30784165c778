"""`Chain`: one Markov chain's memory, and the Python handle that runs, saves and restores it."""

import json
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from clic.compiled.bundle import Bundle
from clic.compiled.calls import INTEGER
from clic.engine.binding import BoundPart, Linker
from clic.engine.cells import recount
from clic.engine.chunks import CHUNK, run_share
from clic.engine.features import narrow_features
from clic.engine.kernels import DensityError, set_components
from clic.engine.metropolis import MOST_MOVES, read_counts, save_counts
from clic.engine.problem import adapted, make_problem
from clic.engine.state import make_state
from clic.engine.sweep import log_likelihood, run_sweeps
from clic.engine.weights import CapacityError, derive_view
from clic.errors import ClicError
from clic.limits import MAX_COMPONENTS
from clic.model.config import GammaPrior
from clic.model.plan import Plan
from clic.plugin import Schedule
from clic.plugin.dependence import edges_of

State = dict[str, np.ndarray]


def _prior_fields(plan: Plan) -> dict[str, Any]:
    views, steps = list(plan.model.views.values()), plan.steps
    priors, rhos = [view.gamma for view in views], np.ones(len(steps))
    urn_of = {view: urn for urn, step in enumerate(steps) for view in step.views}
    return {
        "rhos": rhos,
        "rho": rhos[:1].reshape(()),
        "urn_of": np.array([urn_of[v] for v in range(len(views))]),
        "given": np.array([[v in step.given for v in range(len(views))] for step in steps]),
        "weighted": np.array([step.weighted for step in steps]),
        "edge_urns": np.array([*edges_of(steps).values()] if plan.model.dependence.has_edges else [], np.int64),
        "gamma": np.array([p.shape / p.rate if isinstance(p, GammaPrior) else p for p in priors]),
        "gamma_prior": np.array([(p.shape, p.rate) if isinstance(p, GammaPrior) else (0.0, 0.0) for p in priors]),
        "truncated": np.array([view.components is not None for view in views]),
        "shape": np.zeros(len(views)),
        "floor": np.zeros(len(views)),
    }


def _restriction_fields(plan: Plan, widest: int) -> dict[str, Any]:
    fixed = [isinstance(view.clusters, int) for view in plan.model.views.values()]
    known = np.array([plan.known(name) for name in plan.parts], np.int16)
    classes = known.max(axis=1).astype(np.int64) + 1
    return {
        "fixed": np.array(fixed),
        "restricted": np.array(fixed) | (classes > 0),
        "classes": classes,
        "known": known,
        "turn_key": 0,
        "first_turns": np.zeros((len(fixed), widest)),
        "last_turn": np.zeros(len(fixed)),
    }


def _working_fields(plan: Plan, capacity: list[int]) -> dict[str, Any]:
    n, views, widest = plan.n, len(capacity), max(capacity) + 1
    features = [narrow_features(parts, n) for parts in plan.parts.values()]
    return {
        "labels": np.zeros((views, n), np.int32),
        "weights": np.zeros((views, widest)),
        "root_counts": np.zeros((views, widest), np.int64),
        "components": np.array(capacity),
        "capacity": np.array(capacity),
        "power": np.array([view.power for view in plan.model.views.values()]),
        "entities": np.arange(n, dtype=np.int32),
        "features": np.hstack(features),
        "first_feature": np.cumsum([0, *(each.shape[1] for each in features)]),
        "cell_labels": np.zeros((views, n), np.int32),
        "cell_counts": np.zeros(n, np.int64),
        "cell_of": np.zeros(n, np.int32),
        "fresh": np.ones(views, bool),
        "attempts": np.zeros(MOST_MOVES, np.int64),
        "acceptances": np.zeros(MOST_MOVES, np.int64),
        "chunk_sums": np.zeros(n // CHUNK + 1),
        "next_chunk": np.zeros(1, np.int64),
        "schedule": np.zeros(3, np.int64),
        **dict.fromkeys(("n_cells", "sweeps", "settling", "likelihood_task", "share"), 0),
        **dict.fromkeys(("counted", "draw_due"), False),
    }


class Chain:
    """`fields` is what compiled code knows as `chain`. It has no state until `begin` or `restore`.

    Its views are those of `Plan.sampled`. `by_view` has the parts of each of the model's views, and `places` says
    which of its own stands for each.
    """

    def __init__(self, plan: Plan, schedule: Schedule, warmup: int = 0, thin: int = 1) -> None:
        self.whole, self.plan = plan, plan.sampled
        plan, self.views = self.plan, list(self.plan.model.views.values())
        self.rng = np.random.Generator(np.random.SFC64(0))
        self.limits = [view.components for view in self.views]
        self.capacity = [limit or MAX_COMPONENTS for limit in self.limits]
        self.parts = [
            [BoundPart(part, capacity) for part in parts]
            for parts, capacity in zip(plan.parts.values(), self.capacity, strict=True)
        ]
        every = (bound for parts in self.parts for bound in parts)
        self.by_view = [[next(every) for _ in parts] for parts in self.whole.parts.values()]
        self.places = np.minimum(np.arange(len(self.by_view)), len(self.views) - 1)
        self._linker, problem = Linker(self.parts), make_problem(plan)
        schedule, linker = adapted(schedule, problem), self._linker
        self.fields = fields = make_state(
            _working_fields(plan, self.capacity)
            | _prior_fields(plan)
            | _restriction_fields(plan, max(self.capacity))
            | linker.kernels()
            | {"draw_rho": np.array(linker.rho(plan.model.rho, plan.n)), "warmup": warmup, "thin": thin}
        )
        fields.schedule = np.array(linker.schedule(schedule, problem, fields))
        fields.likelihood_task = linker.function(log_likelihood, (fields, INTEGER, INTEGER, INTEGER), returns=True)

    @property
    def sweeps(self) -> int:
        return int(self.fields.sweeps)

    def begin(self, labels: np.ndarray, rng: np.random.Generator, settling: int = 0) -> None:
        """Take (view, entity) labels without gaps, and put everything else at a starting value.

        Weights and parameters are fitted to these labels `settling` times before the first sweep.
        """
        self.rng, fields, updater = rng, self.fields, self.plan.model.rho
        fields.labels, fields.sweeps, fields.settling = labels, 0, settling
        fields.rhos = np.array([updater.start(self.plan.n, rng) for _ in fields.rhos])
        if not (least := fields.rhos.min()) > 0:
            raise ClicError(f"{type(updater).__name__}.start gave rho = {least}, which must be positive.")
        for v, (limit, parts) in enumerate(zip(self.limits, self.parts, strict=True)):
            count = fields.components[v] = limit or labels[v].max() + 1
            fields.weights[v, :count] = (np.bincount(labels[v], minlength=count) + 1) / (self.plan.n + count)
            for bound in parts:
                bound.reset(slice(count))
        self.derive()

    def set_clusters(self, numbers: Mapping[int, int | None]) -> None:
        """Before another `begin`: give these views, which were made with no limit, a set number of clusters or none.

        Making a chain takes as long as dozens of sweeps of a small table, and a choice tries many numbers.
        """
        fields = self.fields
        fields.gamma = _prior_fields(self.plan)["gamma"]
        for v, number in numbers.items():
            self.limits[v], fields.fixed[v], fields.truncated[v] = number, bool(number), bool(number)
        fields.restricted = fields.fixed | (fields.classes > 0)
        for bound in (bound for parts in self.parts for bound in parts):
            bound.reset(slice(bound.capacity, None))

    def derive(self) -> None:
        """Compute all that follows from the state."""
        fields = self.fields
        for v, count in enumerate(fields.components.tolist()):
            set_components(fields, v, count)
            derive_view(fields, v)
        recount(fields)

    def save(self) -> State:
        """All that the next sweep depends on."""
        fields = self.fields
        names = ("labels", "components", "rho", "rhos", "gamma", "sweeps", "settling")
        state = {name: np.array(getattr(fields, name)) for name in names}
        counts = {name: (fields.attempts[k], fields.acceptances[k]) for name, k in self._linker.moves.items()}
        state |= save_counts(counts | dict(self._kernel_moves()))
        state["weights"] = np.concatenate(
            [q[:count] for q, count in zip(fields.weights, fields.components, strict=True)]
        )
        generator = json.dumps(self.rng.bit_generator.state, default=np.ndarray.tolist)
        state["generator"] = np.frombuffer(generator.encode(), np.uint8)
        return state | {key: np.array(getattr(bound.params, name)) for key, bound, name in self._parameters()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        fields = self.fields
        for name in ("labels", "components", "gamma"):
            setattr(fields, name, state[name])
        sweeps = int(state["sweeps"])  # Format 1 has one rho, and counts settling as negative sweeps.
        fields.rhos = state.get("rhos", state["rho"])
        fields.sweeps, fields.settling = max(sweeps, 0), int(state.get("settling", max(-sweeps, 0)))
        counts = read_counts(state)
        for name, move in self._linker.moves.items():
            fields.attempts[move], fields.acceptances[move] = counts.get(name, (0, 0))
        for name, own in self._kernel_moves():
            own[:] = counts.get(name, 0)
        self._require_sound(state)
        for v, weights in enumerate(np.split(state["weights"], np.cumsum(fields.components)[:-1])):
            fields.weights[v, : len(weights)] = weights
        self.rng.bit_generator.state = json.loads(state["generator"].tobytes())
        self.derive()
        for key, bound, name in self._parameters():
            parameter, shape = bound.parameters[name], np.shape(getattr(bound.params, name))
            if key not in state and parameter.axis == "entity":  # An earlier release had no such latent values.
                setattr(bound.params, name, parameter.start)
                continue
            if key not in state or state[key].shape != shape:
                raise ClicError(
                    f"The stored state does not fit {type(bound.kernel).__name__}'s parameter {name!r}. "
                    "The kernel has changed since the run began; install the version that began it."
                )
            setattr(bound.params, name, state[key])

    def _require_sound(self, state: Mapping[str, np.ndarray]) -> None:
        """Compiled code checks no index, so a state from a file is checked here."""
        labels, components = state["labels"], state["components"]
        if labels.min() < 0 or (labels.max(axis=1) >= components).any() or (components > self.capacity).any():
            raise ClicError("The stored state is damaged: its labels do not fit the model's components.")

    def _kernel_moves(self) -> Iterator[tuple[str, Any]]:
        for view, parts in zip(self.plan.parts, self.parts, strict=True):
            for number, bound in enumerate(parts, 1):
                owner = f"{view}, part {number}" if len(parts) > 1 else view
                yield from ((f"{owner}: {name}", counts) for name, counts in bound.moves.items())

    def _parameters(self) -> Iterator[tuple[str, BoundPart, str]]:
        for v, parts in enumerate(self.parts):
            for p, bound in enumerate(parts):
                for name in bound.parameters:
                    yield f"view{v}_part{p}_{name}", bound, name

    def run(self, draws: Bundle, until: int) -> None:
        """See `run_sweeps`."""
        with self.explaining():
            run_sweeps(self.fields, draws, until, self.rng)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Around a call into the compiled engine: put its errors into words."""
        names = list(self.plan.parts)
        try:
            yield
        except DensityError as error:
            raise ClicError(
                f"The kernel of view {names[error.args[0]]!r} gave a log density that is NaN or +inf. Look for "
                "extreme values in its columns or priors. If the kernel is yours, it must set every entry of "
                "`out`, as in out[:] = ...; run clic.testing.check_kernel."
            ) from None
        except CapacityError as error:
            raise ClicError(
                f"View {names[error.args[0]]!r} needs more than the limit of {MAX_COMPONENTS:,} components. "
                "Lower its gamma, or give it a number of components."
            ) from None

    @contextmanager
    def using_threads(self, threads: int) -> Iterator[None]:
        """Share the work over entities among this many threads. The draws do not change."""
        if threads < 2:
            yield
            return
        with ThreadPoolExecutor(threads - 1) as pool:

            def share(task: int, data: int, total: int) -> None:
                work = partial(run_share, self.fields, task, data, total)
                others = [pool.submit(work) for _ in range(1, threads)]
                try:
                    work()
                finally:
                    for future in others:
                        if not future.cancel():
                            future.result()

            linker = Linker()
            self.fields.share = linker.function(share, (INTEGER, INTEGER, INTEGER))
            try:
                yield
            finally:
                self.fields.share = 0

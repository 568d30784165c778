"""`Chain`: one Markov chain's memory, and the Python handle that runs, saves and restores it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import accumulate
from typing import Any

import numpy as np

from clic.compiled.bundle import Bundle
from clic.compiled.calls import INTEGER, reraising
from clic.engine.binding import BoundPart, Linker, coordinate_rows
from clic.engine.cells import recount
from clic.engine.chunks import CHUNK, run_share
from clic.engine.kernels import DensityError, set_components
from clic.engine.metropolis import MOST_MOVES
from clic.engine.record import log_likelihood
from clic.engine.sweep import run_sweeps
from clic.engine.weights import CapacityError, set_floor
from clic.errors import ClicError
from clic.limits import MAX_COMPONENTS
from clic.model.config import GammaPrior
from clic.model.part import Part
from clic.model.plan import Plan
from clic.plugin import Problem, Schedule
from clic.plugin.kernel import can

State = dict[str, np.ndarray]


def _stack(name: str, by_view: Sequence[Sequence[Sequence[int]]], width: int) -> dict[str, np.ndarray]:
    """The views' rows as one table, and where each view's begin."""
    rows = np.array([row for each in by_view for row in each], np.int64).reshape(-1, width)
    return {f"{name}s": rows, f"first_{name}": np.array([0, *accumulate(map(len, by_view))])}


def joined_features(parts: Sequence[Part]) -> np.ndarray | None:
    features = [np.reshape(f, (len(f), -1)) for part in parts if (f := part.prepared.features) is not None]
    return None if not features else features[0] if len(features) == 1 else np.hstack(features)


class Chain:
    """`fields` is what compiled code knows as `chain`. It has no state until `begin` or `restore`."""

    def __init__(self, plan: Plan, schedule: Schedule, warmup: int = 0, thin: int = 1) -> None:
        self.plan, self.views = plan, list(plan.model.views.values())
        self.rng = np.random.Generator(np.random.SFC64(0))
        self.capacity = [view.components or MAX_COMPONENTS for view in self.views]
        self.parts = [
            [BoundPart(part, capacity) for part in parts]
            for parts, capacity in zip(plan.parts.values(), self.capacity, strict=True)
        ]
        self._linker = linker = Linker()
        coordinates = [coordinate_rows(parts) for parts in self.parts]
        rho_update, rho_data = linker.rho(plan.model.rho, plan.n)
        self.fields = fields = Bundle(
            self._state_fields()
            | _stack("part", [[linker.part_row(bound) for bound in parts] for parts in self.parts], 8)
            | _stack("array", [[row for b in parts for row in b.array_rows()] for parts in self.parts], 3)
            | _stack("coordinate", coordinates, 3)
            | {"rho_update": rho_update, "rho_data": rho_data, "warmup": warmup, "thin": thin}
            | {"schedule": np.zeros(2, np.int64), "likelihood_task": 0, "share": 0}
        )
        problem = Problem(
            n=plan.n,
            views=tuple(plan.parts),
            can_split=tuple(all(can(b.kernel, "draw_component", "log_evidence") for b in p) for p in self.parts),
            coordinates=tuple(map(len, coordinates)),
            features=tuple(map(joined_features, plan.parts.values())),
        )
        fields.schedule = linker.schedule(schedule, problem, fields)
        fields.likelihood_task = linker.function(log_likelihood, (fields, INTEGER, INTEGER, INTEGER), returns=True)

    def _state_fields(self) -> dict[str, Any]:
        n, views, widest = self.plan.n, len(self.views), max(self.capacity) + 1
        priors = [view.gamma for view in self.views]
        return {
            "labels": np.zeros((views, n), np.int32),
            "weights": np.zeros((views, widest)),
            "components": np.array(self.capacity),
            "capacity": np.array(self.capacity),
            "power": np.array([view.power for view in self.views]),
            "rho": 1.0,
            "gamma": np.array([p.shape / p.rate if isinstance(p, GammaPrior) else p for p in priors]),
            "gamma_prior": np.array([(p.shape, p.rate) if isinstance(p, GammaPrior) else (0.0, 0.0) for p in priors]),
            "shape": np.zeros(views),
            "floor": np.zeros(views),
            "root_counts": np.zeros((views, widest), np.int64),
            "entities": np.arange(n, dtype=np.int32),
            "n_cells": 0,
            "cell_labels": np.zeros((views, n), np.int32),
            "cell_counts": np.zeros(n, np.int64),
            "cell_of": np.zeros(n, np.int32),
            "counted": False,
            "fresh": np.ones(views, bool),
            "chunk_sums": np.zeros(n // CHUNK + 1),
            "next_chunk": np.zeros(1, np.int64),
            "attempts": np.zeros(MOST_MOVES, np.int64),
            "acceptances": np.zeros(MOST_MOVES, np.int64),
            "sweeps": 0,
            "draw_due": False,
        }

    @property
    def sweeps(self) -> int:
        return int(self.fields.sweeps)

    def begin(self, labels: np.ndarray, rng: np.random.Generator) -> None:
        """Take (view, entity) labels without gaps, and put everything else at a starting value."""
        self.rng, fields = rng, self.fields
        fields.labels, fields.rho = labels, self.plan.model.rho.start(self.plan.n, rng)
        if not fields.rho > 0:
            raise ClicError(
                f"{type(self.plan.model.rho).__name__}.start gave rho = {fields.rho}, which must be positive."
            )
        for v, (view, parts) in enumerate(zip(self.views, self.parts, strict=True)):
            count = fields.components[v] = view.components or labels[v].max() + 1
            fields.weights[v, :count] = (np.bincount(labels[v], minlength=count) + 1) / (self.plan.n + count)
            for bound in parts:
                bound.reset(slice(count))
        self.derive()

    def derive(self) -> None:
        """Compute all that follows from the state."""
        fields = self.fields
        for v, view in enumerate(self.views):
            set_components(fields, v, int(fields.components[v]))
            fields.shape[v] = fields.gamma[v] / view.components if view.components else 0.0
            set_floor(fields, v)
        recount(fields)

    def save(self) -> State:
        """All that the next sweep depends on."""
        fields = self.fields
        state = {name: np.array(getattr(fields, name)) for name in ("labels", "components", "rho", "gamma", "sweeps")}
        state["weights"] = np.concatenate(
            [q[:count] for q, count in zip(fields.weights, fields.components, strict=True)]
        )
        generator = json.dumps(self.rng.bit_generator.state, default=np.ndarray.tolist)
        state["generator"] = np.frombuffer(generator.encode(), np.uint8)
        return state | {key: np.array(getattr(bound.params, name)) for key, bound, name in self._parameters()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        fields = self.fields
        for name in ("labels", "components", "rho", "gamma", "sweeps"):
            setattr(fields, name, state[name])
        self._require_sound(state)
        for v, weights in enumerate(np.split(state["weights"], np.cumsum(fields.components)[:-1])):
            fields.weights[v, : len(weights)] = weights
        self.rng.bit_generator.state = json.loads(state["generator"].tobytes())
        self.derive()
        for key, bound, name in self._parameters():
            if key not in state or state[key].shape != np.shape(getattr(bound.params, name)):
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
            with reraising():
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
                def work() -> None:
                    with reraising():
                        run_share(self.fields, task, data, total)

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

"""Monte Carlo: many simulated runs that stray from the problem's [simulation]."""

import contextlib
import multiprocessing
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from dataclasses import dataclass, field, replace

import numpy as np

from controller.problem.problem import Problem
from controller.runtime.simulation.broken_limits import BrokenLimit
from controller.runtime.simulation.closed_loop import Run, simulate
from messaging.errors import InputError, OporaError, needing_extra
from plant.arrays import Array
from plant.models.linear import LinearModel
from plant.models.signal import AlteredSignal, instants
from plant.simulation.scenario import Scenario

_MOST_SEEDS_PER_TASK = 8
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class RunOutcome:
    """Misses are the Euclidean length of the target rows' misses, or of the tracking error."""

    seed: int
    miss: float = np.nan  # when the target was due; with [track], at the end
    final_miss: float = np.nan
    fuel: float = np.nan
    cost: float = np.nan
    limit_violation: float = np.nan
    out_of_bounds: int = 0  # commands
    diverged: bool = False
    statuses: dict[str, int] = field(default_factory=dict)
    error: str = ""
    broken_limits: list[BrokenLimit] = field(default_factory=list)


def draw(problem: Problem, seed: int) -> Scenario:
    """The scenario of one run. It depends on the seed alone."""
    base, spread, random = problem.scenario, problem.spread, np.random.default_rng([seed, 1])

    def within(size: np.ndarray | float, shape: tuple[int, ...] = ()) -> np.ndarray:
        return size * random.uniform(-1, 1, shape or np.shape(size))

    model, errors = base.model, spread.model_error
    if isinstance(model, LinearModel):
        A, B = (
            AlteredSignal.of(matrix, 1 + within(errors[:, None], matrix.shape), 0.0)
            for matrix in (model.A, model.B)
        )
        model = replace(model, A=A, B=B)
    elif errors.any():
        rows = zip(errors, model.formulas, strict=True)
        factors = tuple(1 + within(error, (len(formula.summands()),)) for error, formula in rows)
        model = replace(model, factors=factors)
    return replace(
        base,
        model=model,
        start=base.start + within(spread.start),
        disturbance=AlteredSignal.of(base.disturbance, 1.0, within(spread.disturbance)),
        noise=base.noise * (1 + within(spread.noise)),
        seed=seed,
    )


def without_clock(problem: Problem) -> Problem:
    """A budget in seconds would make a run depend on the load of the machine."""
    return problem.replace(budget={"seconds": None})


def fly(problem: Problem, seeds: Sequence[int]) -> list[RunOutcome]:
    outcomes = []
    for seed in seeds:
        try:
            outcomes.append(_judge(seed, simulate(problem, draw(problem, seed))))
        except InputError:
            raise
        except OporaError as error:
            outcomes.append(RunOutcome(seed, error=str(error)))
    return outcomes


def _judge(seed: int, run: Run) -> RunOutcome:
    lower, upper = _bounds_of_commands(run)
    error, reference = run.tracking_error, run.reference
    with np.errstate(over="ignore"):
        misses = np.linalg.norm(run.target.miss(run.x) if error is None else error, axis=1)
        # Further off in the last quarter than twice the worst of the first half.
        early, late = misses[: len(misses) // 2].max(), misses[-len(misses) // 4 :].max()
        drifts = False
        if reference is not None:  # lagging behind a late step or a late bend is no divergence
            span = np.linalg.norm(np.ptp(reference, axis=0))
            early = max(misses[: -len(misses) // 4].max(), span)
            # Nor is a late swerve round an obstacle, once it is over.
            last_part = 32 if run.problem.limit_formulas else 8
            late = misses[-len(misses) // last_part :].max()
            throughout, at_first = misses[-len(misses) // 8 :].min(), misses[: len(misses) // 4 + 1]
            drifts = throughout > max(1.1 * early, 3 * at_first.max()) > 0
        return RunOutcome(
            seed,
            miss=float(np.linalg.norm(run.miss) if error is None else misses[-1]),
            final_miss=float(misses[-1]),
            fuel=run.fuel,
            cost=run.cost,
            limit_violation=run.limit_violation,
            out_of_bounds=int((~((lower <= run.u) & (run.u <= upper))).any(axis=1).sum()),
            diverged=bool(late > 2 * early > 0 or drifts),
            statuses=run.statuses,
            broken_limits=run.broken_limits,
        )


def _bounds_of_commands(run: Run) -> tuple[Array, Array]:
    """A late command has the bounds of the period in which it takes effect."""
    inputs, period = run.problem.input, run.problem.horizon.period
    late = round(inputs.delay / period)
    try:
        return inputs.bounds(instants(period, late, late + len(run.u) - 1))
    except InputError:  # past the horizon a formula may break down
        return inputs.bounds(run.t[:-1])


def run_campaign(
    problem: Problem, seeds: range, workers: int | None = None, scheduler: str | None = None
) -> Iterator[RunOutcome]:
    """Outcomes as they finish: from local processes, or from a Dask cluster."""
    problem = without_clock(problem)
    yield from fly(problem, seeds[:1])  # here first: it shows bad input, and fills the cache
    seeds = seeds[1:]
    workers = min(workers or _cores(), len(seeds))
    size = min(1 + len(seeds) // 50, _MOST_SEEDS_PER_TASK)
    tasks = [seeds[k : k + size] for k in range(0, len(seeds), size)]
    if scheduler:
        batches = _on_cluster(problem, tasks, scheduler)
    elif workers > 1:
        batches = _in_processes(problem, tasks, workers)
    else:
        batches = (fly(problem, task) for task in tasks)
    for batch in batches:
        yield from batch


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_processes(problem: Problem, tasks: list[range], workers: int) -> Iterator[list[RunOutcome]]:
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        for future in as_completed([pool.submit(fly, problem, task) for task in tasks]):
            yield future.result()
    except BrokenExecutor:
        raise OporaError("a worker died, perhaps for lack of memory; try fewer --workers") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(problem: Problem, tasks: list[range], scheduler: str) -> Iterator[list[RunOutcome]]:
    with needing_extra("cluster", "--scheduler"):
        import distributed
    with contextlib.ExitStack() as stack:
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=_CONNECT_SECONDS))
            client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
        except ValueError:
            raise InputError(f"--scheduler {scheduler}: write it as tcp://host:port") from None
        except OSError as error:
            raise OporaError(f"--scheduler {scheduler}: {error}; check the cluster") from None
        futures = [client.submit(fly, problem, task, pure=False) for task in tasks]
        try:
            for future in distributed.as_completed(futures):
                yield future.result()
        except OporaError:
            raise
        except Exception as error:  # whatever a remote machine raises
            raise OporaError(
                f"the cluster failed ({error!r:.200}); install this opora on every worker"
            ) from None

"""Allocating the nonlinear solver's program."""

import math

import numpy as np

from controller.feedback.nonlinear.resting_states import resting_states
from controller.feedback.nonlinear.transcription import Transcription
from controller.problem.problem import Problem
from controller.solvers.nonlinear.nonlinear_program import (
    NonlinearProgram,
    Port,
    Schedule,
    Steady,
    padded,
)
from controller.solvers.nonlinear.runge_kutta import initialise, integrator_lengths
from messaging.errors import InputError
from plant.arrays import Array

_MOST_BYTES = 2**30
_IN_FLIGHT = {
    "accuracy": 1e-6,
    "feasibility": 1e-6,
    "integration": 1e-5,
    "growth": 1.0,
    "hardly": 3e-4,
}
_THOROUGH = {
    "accuracy": 1e-10,
    "feasibility": 1e-8,
    "integration": 1e-9,
    "growth": 0.0,
    "hardly": 0.0,
}


def new_program(
    problem: Problem, transcription: Transcription, schedule: Schedule, port: Port, stages: int
) -> NonlinearProgram:
    formulas, n, m = transcription.formulas, problem.model.states, problem.model.inputs
    carried, kinds = transcription.carried, len(formulas.rank)
    nodes, variables = 4 * stages + 4 if problem.recedes else stages + 1, carried + m
    if 8 * nodes * (3 * variables * padded(variables) + 12 * kinds) > _MOST_BYTES:
        raise InputError(
            f"horizon.duration: {stages:,} periods of this plant need over 1 GiB of tables; "
            "shorten it, or lengthen horizon.period"
        )
    lengths = integrator_lengths(transcription.dynamics) | {
        "nodes": nodes,
        "padded": padded(variables),
        "kinds": kinds,
        "hessian": len(formulas.hessian_row),
        "bends": len(formulas.bend_row),
        "variables": variables,
        "carried": carried,
        "slopes": len(formulas.slope_at),
        "inputs": m,
        "changing": n + m,
        "rows": nodes * kinds,
        "factor_rows": variables + 1,
        "two": 2,
    }
    p = NonlinearProgram.allocate(
        lengths,
        formulas=formulas,
        schedule=schedule,
        steady=_new_steady(problem, transcription),
        port=port,
        dynamics=transcription.dynamics,
    )
    initialise(p.integrator)
    p.states, p.inputs, p.carried, p.variables, p.kinds = n, m, carried, variables, kinds
    p.linear.transition[:, np.arange(n, carried), np.arange(n, carried) + m] = 1.0
    p.linear.first_share[:] = 1.0
    return p


def set_accuracy(p: NonlinearProgram, problem: Problem, thorough: bool) -> None:
    for name, value in (_THOROUGH if thorough else _IN_FLIGHT).items():
        setattr(p, name, value)
    p.is_thorough, p.most_cap_factor = thorough, 1e6 if thorough else 1e4
    p.least_damping = 0.0 if curved_inputs(problem).all() else 1e-4


def curved_inputs(problem: Problem) -> Array:
    """Whether each input always has a quadratic cost."""
    always = (problem.cost.effort > 0) & (not problem.cost.signals[2].varies)
    return np.asarray(always | (problem.track is not None))


def _new_steady(problem: Problem, transcription: Transcription) -> Steady:
    n, m, track = problem.model.states, problem.model.inputs, problem.track
    C = track.C if track else np.zeros((0, n))
    values, vectors = np.linalg.eigh(track.R if track else np.eye(m))
    is_bent = np.zeros(n + m, np.int64)
    is_bent[transcription.formulas.flow_row] = 1
    lower, upper = (bound[0] for bound in problem.first_bounds)
    room = 0.1 * np.minimum(problem.input.scale, (upper - lower) / 2)  # as a bound may be singular
    home = np.append(problem.start, np.clip(problem.start_input, lower + room, upper - room))
    return Steady(
        wanted=bool(
            track and track.input is None and (track.R.any() or transcription.has_cost_to_go)
        ),
        varies=transcription.plant_uses_time,
        reference_at=transcription.reference_at,
        **resting_states(problem, transcription.dynamics)._asdict(),
        role=np.zeros(n, np.int64),
        planned=np.zeros(n),
        unpinned=home.copy(),
        best=home.copy(),
        pinned=np.full(m, math.nan),
        C=C,
        turn=problem.angles.turns(C),
        weight=np.zeros(len(C) + m),
        root=np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T,
        is_bent=is_bent,
        home=home,
        z=home.copy(),
        step=np.zeros(n + m),
        equation=np.zeros(n + m + 1),
        triangle=np.zeros((n + m, n + m + 1)),
        solved_for=np.full(transcription.known_columns + problem.disturbances, math.nan),
    )


def set_sizes(p: NonlinearProgram, problem: Problem, sizes: Array) -> None:
    """Of the states and the inputs."""
    n, steady = p.states, p.steady
    p.reach[: p.variables] = np.concatenate([sizes[:n], sizes[n:][: p.carried - n], sizes[n:]])
    p.step.spread_damping = -1.0
    if problem.track:
        of_outputs = np.sqrt(np.diag(problem.track.Q)) * np.linalg.norm(
            steady.C * sizes[:n], axis=1
        )
        of_inputs = np.linalg.norm(steady.root * sizes[n:], axis=1)
        steady.weight[:] = np.concatenate(
            [one / (one.max() or 1.0) for one in (of_outputs, of_inputs)]
        )

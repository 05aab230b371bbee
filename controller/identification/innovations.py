"""A jitted Kalman filter over a whole log, with uneven samples and a delay of any length.

The flight's own filter takes one step at a time. A fit runs this one thousands of times.
"""

import math

from controller.solvers.jit.bundle import Bundle, Cube, Indices, Matrix, Vector
from controller.solvers.jit.compiler import kernel

OUTLIER = 4.0  # standard deviations; an innovation beyond pulls no harder than one at this


class Pass(Bundle):
    """Over a time of k ticks, x becomes F[k] x + H[k] (B u + offset), and gains variance Q[k]."""

    F: Cube
    H: Cube
    Q: Cube
    tick: float
    C: Matrix
    noise: Vector  # variances
    spread: Vector  # the variance of a state of which nothing is known
    delay: float
    step_drift: Vector  # variance gained per second, for each unit of `activity`

    t: Vector
    y: Matrix
    forgets: Indices  # how many of the first states are taken anew at each measurement
    guesses: Matrix  # the state to take there, a row for each such measurement
    offset: Matrix  # over the step to each measurement
    command_t: Vector
    push: Matrix  # B u, for the plant's own states
    activity: Vector  # how much the command has been changing, before each measurement
    predicts_from: Indices  # 1 where the open-loop prediction starts again; empty for none

    innovations: Matrix
    variances: Matrix
    predicted: Matrix  # y, in open loop

    mean: Vector
    covariance: Matrix
    open_loop: Vector
    forced: Vector
    work: Vector
    step: Matrix
    product: Matrix


@kernel
def _place(p: Pass, seconds: float) -> tuple[int, float]:
    """The tick before this time, and how far it is towards the next."""
    ticks = seconds / p.tick
    whole = max(0, min(int(ticks), len(p.F) - 2))
    return whole, ticks - whole


@kernel
def _add_forced(p: Pass, seconds: float) -> None:
    """The response to the push in `work`, held for so long."""
    k, share = _place(p, seconds)
    for i in range(len(p.mean)):
        for j in range(p.push.shape[1]):
            p.forced[i] += (p.H[k, i, j] + share * (p.H[k + 1, i, j] - p.H[k, i, j])) * p.work[j]


@kernel
def _force(p: Pass, k: int, command: int) -> int:
    """Sum the step responses up to measurement k. Returns the command then in force."""
    last, before, now = len(p.command_t) - 1, p.t[k - 1] - p.delay, p.t[k] - p.delay
    while command < last and p.command_t[command + 1] <= before:
        command += 1
    for i in range(len(p.mean)):
        p.forced[i] = 0.0
    for j in range(p.push.shape[1]):
        p.work[j] = p.push[command, j] + p.offset[k, j]
    _add_forced(p, now - before)
    while command < last and p.command_t[command + 1] < now:
        command += 1
        for j in range(p.push.shape[1]):
            p.work[j] = p.push[command, j] - p.push[command - 1, j]
        _add_forced(p, now - p.command_t[command])
    return command


@kernel
def _advance(p: Pass, x: Vector) -> None:
    for i in range(len(x)):
        total = p.forced[i]
        for j in range(len(x)):
            total += p.step[i, j] * x[j]
        p.work[i] = total
    for i in range(len(x)):
        x[i] = p.work[i]


@kernel
def _time_update(p: Pass, seconds: float, activity: float) -> None:
    size, P, F, FP = len(p.mean), p.covariance, p.step, p.product
    k, share = _place(p, seconds)
    for i in range(size):
        for j in range(size):
            F[i, j] = p.F[k, i, j] + share * (p.F[k + 1, i, j] - p.F[k, i, j])
            FP[i, j] = 0.0
        for m in range(size):
            if F[i, m] != 0.0:
                for j in range(size):
                    FP[i, j] += F[i, m] * P[m, j]
    for i in range(size):
        for j in range(i + 1):
            total = p.Q[k, i, j] + share * (p.Q[k + 1, i, j] - p.Q[k, i, j])
            for m in range(size):
                total += FP[i, m] * F[j, m]
            P[i, j] = P[j, i] = total
        P[i, i] += p.step_drift[i] * activity * seconds
    _advance(p, p.mean)


@kernel
def _measurement_update(p: Pass, k: int, row: int) -> None:
    size, P, PC = len(p.mean), p.covariance, p.work
    error, variance = p.y[k, row], 0.0
    for i in range(size):
        PC[i] = 0.0
    for j in range(size):
        if p.C[row, j] != 0.0:
            error -= p.C[row, j] * p.mean[j]
            for i in range(size):
                PC[i] += P[j, i] * p.C[row, j]
    for j in range(size):
        variance += p.C[row, j] * PC[j]
    variance = max(variance, 0.0) + p.noise[row]
    p.innovations[k, row], p.variances[k, row] = error, variance
    if error * error > OUTLIER**2 * variance and not p.forgets[k]:
        variance = abs(error) * math.sqrt(variance) / OUTLIER
    for i in range(size):
        gain = PC[i] / variance
        p.mean[i] += gain * error
        for j in range(size):
            P[i, j] -= gain * PC[j]


@kernel
def _forget(p: Pass, count: int, guess: Vector) -> None:
    for i in range(count):
        p.mean[i] = guess[i]
        for j in range(len(p.mean)):
            p.covariance[i, j] = p.covariance[j, i] = 0.0
        p.covariance[i, i] = p.spread[i]


def filter_log(p: Pass) -> None:
    """Fill `innovations` and `variances` wherever there is a reading, and `predicted`."""
    command, stretch, predicts = 0, 0, len(p.predicts_from) > 0
    for k in range(len(p.t)):
        if p.forgets[k]:
            _forget(p, p.forgets[k], p.guesses[stretch])
            stretch += 1
        else:
            command = _force(p, k, command)
            _time_update(p, p.t[k] - p.t[k - 1], p.activity[k])
            if predicts:
                _advance(p, p.open_loop)
        for row in range(len(p.C)):
            if not math.isnan(p.y[k, row]):
                _measurement_update(p, k, row)
        if predicts:
            for row in range(len(p.C)):
                p.predicted[k, row] = 0.0
                for i in range(len(p.mean)):
                    p.predicted[k, row] += p.C[row, i] * p.open_loop[i]
            if p.predicts_from[k] or p.forgets[k]:
                for i in range(len(p.mean)):
                    p.open_loop[i] = p.mean[i]

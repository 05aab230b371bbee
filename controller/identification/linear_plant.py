"""A, B, delay and noise of any linear plant. The problem gives the start, and the structure."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.identification.delay_scan import likely_delays, longest_delay
from controller.identification.fitted import FittedModel
from controller.identification.likelihood import (
    Estimate,
    Likelihood,
    Parameter,
    Part,
    Values,
    covariance,
    standard_errors,
)
from controller.identification.model_entries import Entries, known_offset
from controller.identification.noisy_model import LogFilter, NoisyModel
from controller.identification.plant_model import PlantModel
from controller.problem.problem import Problem
from messaging.errors import InputError
from plant.arrays import AnyArray
from plant.logs.response import Response

MOST_STATES = MOST_INPUTS = 8
_SIGNIFICANT = 4.0  # standard errors by which an entry must differ from a zero or a one
_WIDEST_ERROR = 0.12  # the standard error of an entry that is still taken, against its size
_EVIDENCE = 8.0  # the gain in log-likelihood that earns disturbances, or a lag
_FINEST_NOISE = 1e-5  # of a measurement's range
_NEAR_STEPS = 40  # of the log; delays up to this are tried one by one


class LinearPlantFitter:
    """The problem's zeros, and its rows that only integrate, stay unless the log refutes them."""

    def __init__(self, problem: Problem, response: Response, progress: Callable[[], None]) -> None:
        model, step = problem.model, response.usual_step
        self._problem, self._progress, self._filter = problem, progress, LogFilter(response)
        self._entries = entries = Entries(problem, response)
        period = model.period if model.discrete else 0.0
        offset = known_offset(problem, response)
        self._model = PlantModel(entries, problem.scenario.C, offset, step, period)
        self._near = _NEAR_STEPS * step + 2 * problem.input.delay
        self._delay = Parameter(2 * step, 0.0, max(self._near, longest_delay(response)))
        self._is_explained = np.ones(len(response.t), bool)
        self._rounded_error = 0.0
        self._cautions: tuple[str, ...] = ()
        self._is_still = np.ptp(response.commands, axis=0) == 0
        if self._is_still.all():
            raise InputError(
                "too little motion to tell the model (no command changes); log steps of each "
                "command in turn"
            )
        self._estimate = self._search()
        self._doubts = self._find_doubts()
        least = {name: _FINEST_NOISE * size for name, size in self._model.noises.items()}
        values = self._likelihood().with_finer_noise(self._estimate.values, least)
        self._noise = np.where(np.isnan(response.y).all(axis=0), np.nan, self._model(values).noise)

    def fit(self, counted: AnyArray | None = None) -> FittedModel:
        entries, first = self._entries, self._estimate
        values, errors, _ = self._likelihood(counted).maximise(first.values, list(first.errors))
        self._progress()
        spread = np.full(entries.own.shape, np.nan)
        for name, place in entries.places.items():
            if name in self._doubts:
                values[name] = entries.start[name]
            elif name in errors:
                spread[place] = errors[name]
        A, B, offset = entries.matrices(values)
        A_error, B_error, _ = entries.split(spread)
        delay = math.nan if "delay" in self._doubts else values["delay"]
        share = values.get("lag share", 0.0)
        return FittedModel(
            A=A,
            B=B,
            offset=offset,
            A_error=A_error,
            B_error=B_error,
            dead_time=delay * (1 - share),
            lag=delay * share,
            delay_error=errors.get("delay", self._rounded_error),
            noise=self._noise,
            doubts=self._doubts,
            cautions=self._cautions,
        )

    @property
    def cost(self) -> float:
        """Of the whole log, so that it compares with that of a fit with another delay."""
        return Likelihood([self._part()]).cost(self._estimate.values)

    def filters(self) -> list[tuple[LogFilter, NoisyModel]]:
        return [(self._filter, self._model(self._estimate.values))]

    def _part(self) -> Part:
        others = {name: parameter for name, (parameter, _) in self._model.others().items()}
        parameters = self._entries.parameters | others | {"delay": self._delay}
        return Part(self._filter, self._model, parameters)

    def _likelihood(self, counted: AnyArray | None = None) -> Likelihood:
        rows = self._is_explained if counted is None else self._is_explained & counted
        return Likelihood([self._part()], rows)

    def _search(self) -> Estimate:
        entries, step = self._entries, self._model.step
        given, assumed = self._entry_names()
        # With every state measured, no entry can stand in for another.
        sees_all = np.linalg.matrix_rank(self._model.C) == entries.states
        others = {name: value for name, (_, value) in self._model.others().items()}
        start = entries.start | others | {"delay": self._problem.input.delay}
        offsets = [n for n in assumed if entries.is_offset(n)]
        offsets = [n for n in offsets if not entries.is_kinematic(entries.places[n][0])]
        free = [*given, *(assumed if sees_all else offsets)]
        estimate = self._descended(start, free)
        delays = np.arange(0, self._near, step)
        estimate = self._likelihood().with_best_delay(estimate, "delay", delays)
        if estimate.cost == math.inf:
            raise InputError("the model overflows on this log; start from a nearer model.A")
        estimate = self._with_far_delay(estimate, start, free)
        self._progress()
        estimate = self._tried(replace(self._model, is_disturbed=True), estimate)
        if not self._model.period and estimate.values["delay"] > step / 2:
            estimate = self._tried(replace(self._model, lags=True), estimate)
        if not sees_all:
            estimate = self._with_refuted(estimate, assumed)
        return self._with_round_delay(self._without_needless(estimate, assumed))

    def _descended(self, start: Values, entries: list[str]) -> Estimate:
        likelihood = self._likelihood()
        estimate = likelihood.maximise(start, entries, steps=6)
        return likelihood.maximise(estimate.values, [*entries, *self._model.others(), "delay"])

    def _with_far_delay(self, estimate: Estimate, start: Values, free: list[str]) -> Estimate:
        """The entries begin anew there, as those found at a wrong delay are of no use."""
        response, B = self._filter.response, self._model(start).B
        B = B if B.any() else self._model(estimate.values).B
        delays = likely_delays(self._part(), estimate.values, free, B, self._delay.upper)
        if delays and abs(delays[0] - estimate.values["delay"]) > 4 * self._model.step:
            far = self._descended(start | {"delay": delays[0]}, free)
            if far.cost < estimate.cost - 2 * _EVIDENCE:  # the best of many tries needs more
                estimate = far
                if len(delays) > 1:
                    self._cautions = (
                        f"the commands repeat themselves, so a delay of {delays[1]:.3g} s fits "
                        "about as well; log steps of uneven length",
                    )
        if (delay := estimate.values["delay"]) <= self._near / 4:
            return estimate
        # At first the plant still answers commands from before the log.
        firsts = np.flatnonzero(np.diff(response.run, prepend=-1))
        began = response.t[firsts[firsts.searchsorted(np.arange(len(response.t)), "right") - 1]]
        self._is_explained = response.t >= began + delay
        return self._likelihood().maximise(estimate.values, list(estimate.errors))

    def _entry_names(self) -> tuple[list[str], list[str]]:
        """Those that the problem gives as rough values, and those that it states as structure."""
        entries = self._entries
        given: list[str] = []
        assumed: list[str] = []
        # The unit of a state that is not measured is arbitrary. One entry has to settle it.
        effects = np.abs(entries.own[:, : entries.states]) / entries.sizes[:, None]
        np.fill_diagonal(effects, 0.0)
        effects[[entries.is_kinematic(i) for i in range(entries.states)]] *= 1e9
        units = {(effects[:, j].argmax(), j) for j in np.flatnonzero(~entries.is_measured)}
        still = entries.states + np.flatnonzero(self._is_still)
        for name, (i, j) in entries.places.items():
            if j in still or ((i, j) in units and effects[i, j]):
                continue
            is_structure = entries.own[i, j] == 0 or entries.is_kinematic(i)
            (assumed if is_structure else given).append(name)
        return given, assumed

    def _tried(self, richer: PlantModel, estimate: Estimate) -> Estimate:
        plain, self._model = self._model, richer
        more = {n: value for n, (_, value) in richer.others().items() if n not in estimate.values}
        better = self._likelihood().maximise(estimate.values | more, [*estimate.errors, *more])
        self._progress()
        if better.cost < estimate.cost - _EVIDENCE:
            return better
        self._model = plain
        return estimate

    def _with_refuted(self, estimate: Estimate, assumed: list[str]) -> Estimate:
        """Free one entry after another, while a score test says that the log needs it."""
        likelihood, entries = self._likelihood(), self._entries
        rest = [n for n in assumed if not entries.is_kinematic(entries.places[n][0])]
        while rest := [name for name in rest if name not in estimate.errors]:
            free = list(estimate.errors)
            scores, information = likelihood.scores(estimate.values, [*free, *rest])
            count, gradient = len(free), scores.sum(axis=0)
            overlap = information[count:, :count] @ covariance(information[:count, :count])
            own = np.diag(information)[count:] - (overlap * information[count:, :count]).sum(axis=1)
            gains = (gradient[count:] - overlap @ gradient[:count]) ** 2 / (np.abs(own) + 1)
            better = likelihood.maximise(estimate.values, [*free, rest[gains.argmax()]])
            self._progress()
            if better.cost > estimate.cost - _SIGNIFICANT**2 / 2:
                break
            estimate = better
        return estimate

    def _without_needless(self, estimate: Estimate, assumed: list[str]) -> Estimate:
        """Put back the problem's value wherever the log allows it, the least contested first."""
        likelihood, own = self._likelihood(), self._entries.start
        free, values = list(estimate.errors), dict(estimate.values)
        scores, information = likelihood.scores(values, free)
        while candidates := [k for k, name in enumerate(free) if name in assumed]:
            scales = np.array([likelihood.parameters[name].scale for name in free])
            apart = np.array([values[name] - own.get(name, 0.0) for name in free]) / scales
            errors, inverse = standard_errors(scores, information), covariance(information)
            k = min(candidates, key=lambda k: abs(apart[k]) / errors[k])
            if abs(apart[k]) > _SIGNIFICANT * errors[k]:
                break
            for name, change in zip(
                free, scales * inverse[k] * apart[k] / inverse[k, k], strict=True
            ):
                if name in own:
                    values[name] -= change
            values[free[k]] = own[free[k]]
            del free[k]
            scores = np.delete(scores, k, axis=1)
            information = np.delete(np.delete(information, k, axis=0), k, axis=1)
        return likelihood.maximise(values, free)

    def _with_round_delay(self, estimate: Estimate) -> Estimate:
        """A discrete model's is whole periods. Any stays as it is if the log agrees with it."""
        delay, error = estimate.values["delay"], estimate.errors["delay"]
        period, own = self._model.period, self._problem.input.delay
        if not self._tells_delay(estimate) or not (period or abs(delay - own) < 2 * error):
            return estimate
        rounded = period * round(delay / period) if period else own
        free = [name for name in estimate.errors if name != "delay"]
        fixed = self._likelihood().maximise(estimate.values | {"delay": rounded}, free)
        if error > self._model.step:  # too rough to be shown with no margin
            self._rounded_error = error
        return fixed

    def _tells_delay(self, estimate: Estimate) -> bool:
        widest = max(self._model.step, _WIDEST_ERROR * estimate.values["delay"])
        return estimate.errors.get("delay", 0.0) <= widest

    def _hanging_on_delay(self, names: list[str]) -> list[str]:
        """The entries that leave their margins if the delay stays the problem's."""
        values, errors, _ = self._estimate
        free = [name for name in errors if name != "delay"]
        kept = self._likelihood().maximise(values | {"delay": self._problem.input.delay}, free)
        return [name for name in names if abs(kept.values[name] - values[name]) > 2 * errors[name]]

    def _find_doubts(self) -> dict[str, str]:
        """They are judged with all entries free, so that no wrong one pulls another with it."""
        entries, (values, errors, _), doubts = self._entries, self._estimate, {}
        searched = f"delays up to {self._delay.upper:.3g} s were tried"
        if values["delay"] > 0.97 * self._delay.upper:
            raise InputError(
                f"the delay cannot be told, nor A and B without it: {searched}, and the longest "
                "fits best; log for longer, or give a nearer input.delay"
            )
        fitted = [name for name in errors if name in entries.places and not entries.is_offset(name)]
        sizes = {n: max(abs(values[n]), abs(entries.start[n])) for n in fitted if entries.start[n]}
        rows = {entries.places[n][0] for n in sizes if not errors[n] < _WIDEST_ERROR * sizes[n]}
        for name, size in sizes.items():
            if entries.places[name][0] in rows:  # a small value may only make up for a neighbour
                size = abs(values[name]) or size
            if not errors[name] < _WIDEST_ERROR * size:
                share = 200 * errors[name] / size
                doubts[name] = f"too little motion: it is uncertain by {share:.0f}%"
        told = [name for name in fitted if name not in doubts]
        driving = [n for n in fitted if n.startswith("B")]
        if len(told) <= len(doubts) or (driving and not set(driving) & set(told)):
            raise InputError(
                f"{', '.join(doubts)[:200] or 'all entries'} stay uncertain: either there is too "
                f"little motion to tell the model, or the delay is too long ({searched}); log "
                "steps of each command in turn, for over four times the delay"
            )
        if not any(abs(values[name]) > _SIGNIFICANT * errors[name] for name in driving):
            raise InputError(
                f"the motion does not follow the commands ({searched}); check that they are the "
                "ones that acted"
            )
        for name in np.array(self._problem.input_names)[self._is_still]:
            doubts[f"B's column for {name}"] = "too little motion: that command never changes"
        if not self._tells_delay(self._estimate):
            why = f"it is uncertain by {2 * errors['delay']:.2g} s; log sharper steps"
            doubts["delay"] = f"the log does not tell it: {why}"
            hanging = self._hanging_on_delay(told)
            if set(told) & set(driving) <= set(hanging):
                raise InputError(f"the delay cannot be told, nor B without it: {why}")
            doubts |= dict.fromkeys(hanging, "it depends on the delay, which the log does not tell")
        return doubts

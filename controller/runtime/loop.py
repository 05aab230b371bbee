"""The control loop. Every kind of plant goes through it, so what is tested is what flies."""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

from controller.feedback.controller import Command, Controller
from plant.interface import Goal, Plant, Sample


class Step(NamedTuple):
    sample: Sample
    command: Command
    seconds: float  # that the controller took


def answer(controller: Controller, sample: Sample) -> Step:
    began = perf_counter()
    if sample.y is None:
        command = controller.coast(sample.t)
    else:
        command = controller.step(sample.y, sample.t)
    return Step(sample, command, perf_counter() - began)


def close_loop(controller: Controller, plant: Plant) -> Iterator[Step]:
    for event in plant.events():
        if isinstance(event, Goal):
            controller.set_goal(event.goal, event.arrive_in)
        else:
            step = answer(controller, event)
            plant.apply(step.command.u)
            yield step

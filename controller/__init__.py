"""Opora: real-time optimal feedback control. The names below are the public interface."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from controller import design, lp
    from controller.feedback.command import Command
    from controller.feedback.controller import Controller
    from controller.feedback.open_loop import Plan, plan
    from controller.problem.problem import Problem
    from controller.problem.problem_file import load_problem
    from controller.tasking.assign import assign
    from controller.tasking.mission.checker import check_plan
    from controller.tasking.mission.mission import Mission
    from controller.tasking.mission.mission_file import load_mission
    from controller.tasking.mission.plan import MissionPlan
    from messaging.errors import InputError, OporaError

__all__ = [
    "Command",
    "Controller",
    "InputError",
    "Mission",
    "MissionPlan",
    "OporaError",
    "Plan",
    "Problem",
    "assign",
    "check_plan",
    "design",
    "load_mission",
    "load_problem",
    "lp",
    "plan",
]

# Imported on first use, so that `opora --help` does not wait for numpy and numba.
_HOMES = {
    "Command": "controller.feedback.command",
    "Controller": "controller.feedback.controller",
    "InputError": "messaging.errors",
    "Mission": "controller.tasking.mission.mission",
    "MissionPlan": "controller.tasking.mission.plan",
    "OporaError": "messaging.errors",
    "Plan": "controller.feedback.open_loop",
    "Problem": "controller.problem.problem",
    "assign": "controller.tasking.assign",
    "check_plan": "controller.tasking.mission.checker",
    "load_mission": "controller.tasking.mission.mission_file",
    "load_problem": "controller.problem.problem_file",
    "plan": "controller.feedback.open_loop",
}


def __getattr__(name: str) -> Any:
    if name in ("design", "lp"):
        return importlib.import_module(f"controller.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'controller' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__

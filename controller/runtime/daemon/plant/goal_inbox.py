"""A plant's goals on their way to its controller: the newest alone, and not one that it has."""

from controller.problem.problem import Problem
from messaging.payloads.plant_messages import Goal

_SAME_TIME = 1.5  # periods, within which a countdown is to the same arrival


class GoalInbox:
    """Goals are kept as they were sent, so that a repeat is known after a restart too."""

    def __init__(self, problem: Problem) -> None:
        self._period, self._delay = problem.horizon.period, problem.input.delay
        self._ends = not (problem.hold or problem.recedes)
        self.waiting: Goal | None = None  # it came after the last command
        self.has_news = False  # whether the controller needs to hear of that one
        self._arrive_in: float | None = None
        self._in_force: Goal | None = None
        self._overruled = False

    @property
    def latest(self) -> Goal | None:
        return self.waiting or self._in_force

    def put(self, goal: Goal, left: float | None) -> bool:
        """`left` is the time from the next command to the arrival, if that has been chosen.

        Returns whether anything has changed.
        """
        waiting, had_news = self.waiting, self.has_news
        self.waiting, self._arrive_in = goal, goal.arrive_in
        self.has_news = not self._repeats(goal, left)
        return goal != waiting if had_news else self.has_news

    @property
    def is_cancelled(self) -> bool:
        return self.latest is not None and self.latest.cancel

    def take(self) -> Goal | None:
        """What the controller must be told before its next command, if anything."""
        goal, has_news = self.waiting, self.has_news
        self._in_force, self.waiting, self.has_news = self.latest, None, False
        if goal is None or not has_news:
            return None
        self._overruled = False
        return Goal(goal.goal, self._arrive_in, goal.cancel)

    def withdraw(self) -> None:
        """The controller has refused the goal that was taken."""
        self._in_force = None

    def clear(self) -> None:
        self.waiting, self._in_force, self.has_news = None, None, False

    def overrule(self) -> None:
        """Something else has driven the plant, so the same goal needs a new plan."""
        self._overruled = True

    def begin_run(self) -> None:
        """A fresh controller has no goal, and so even a repeat is news to it."""
        self._in_force, self.has_news = None, self.waiting is not None

    def resume(self, goal: Goal, left: float | None) -> None:
        """An earlier controller's goal keeps the time that was left, unless another one waits."""
        if self.waiting in (None, goal):
            self.waiting, self.has_news = goal, True
            self._arrive_in = goal.arrive_in if left is None else max(left, 0.0)

    def _repeats(self, goal: Goal, left: float | None) -> bool:
        known = self._in_force
        if known is None or self._overruled or goal.goal != known.goal:
            return False
        if left is None:
            return goal == known
        if self._ends and left < self._delay + self._period / 2:
            return False
        if goal.arrive_in is None or goal == known:
            return goal == known
        return abs(goal.arrive_in - left) < _SAME_TIME * self._period

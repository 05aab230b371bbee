"""Noticing that a plan may be trapped in a poor local optimum: on the wrong side of an obstacle
that has moved, or at rest with its goal behind it."""

import math

from controller.solvers.nonlinear.nonlinear_program import NonlinearProgram

_NOTABLE = 1e-3  # of the cost's scale
_AFTER_NEWS, _AT_A_STANDSTILL = 4, 64  # periods of doubt
_MANY_ITERATIONS, _AFTER_A_STRUGGLE = 5, 8


class TrapWatch:
    """A plan that costs no more than `alarm`, twice the least of late, needs no `review`."""

    def __init__(self, tracks: bool) -> None:
        self._tracks = tracks
        self.alarm, self.notable = math.inf, 0.0
        self.news_at = -1  # the period of the last new goal or signal
        self._since = -1  # when the doubt began
        self._before_goal = -math.inf  # the alarm

    @property
    def has_doubts(self) -> bool:
        return self._since >= 0

    def expect_goal(self) -> None:
        """The first plan for a new goal is reviewed whatever it costs."""
        self._before_goal, self.alarm = max(self.alarm, self._before_goal), -math.inf

    def review(self, p: NonlinearProgram, cost: float) -> None:
        if not cost > self.alarm:
            return
        has_doubled, self.alarm, self._before_goal = cost > self._before_goal, math.inf, -math.inf
        since = self._since if self.has_doubts else p.period
        age, follows_news = p.period - since, since - 1 <= self.news_at
        costs = p.linear.cost[p.first + 1 : p.last]
        if not self._tracks or len(costs) < 2:
            doubts = age < _AFTER_NEWS and p.progress.iterations >= _MANY_ITERATIONS
        elif follows_news and not age and p.progress.iterations >= _AFTER_A_STRUGGLE:
            doubts = True
        elif costs.sum() < self.notable or not has_doubled:
            doubts = False
        elif follows_news and age < _AFTER_NEWS:
            doubts = costs[-1] > 0.5 * costs.mean()
        else:
            gets_nowhere = costs[-1] > 0.98 * costs[0] and costs.min() > 0.3 * costs.max()
            doubts = age < _AT_A_STANDSTILL and gets_nowhere
        self._since = since if doubts else -1

    def expect(self, p: NonlinearProgram, cost: float) -> None:
        self.notable = _NOTABLE * p.progress.cost_scale
        if self.has_doubts:
            self.alarm = -math.inf
        elif math.isfinite(cost):
            lowest = math.inf if self.alarm == -math.inf else self.alarm
            self._before_goal = -math.inf
            self.alarm = min(lowest, cost + abs(cost) + self.notable)

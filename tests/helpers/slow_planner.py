"""A dispatcher's planning in simulated time."""

from controller.fleet.dispatch.replan import replan


class SlowPlanner:
    """Each plan is adopted so many seconds after the situation that it was made for."""

    def __init__(self, seconds):
        self._seconds, self._plan = seconds, None

    def turn(self, dispatcher, setup, t):
        dispatcher.review(t)
        if self._plan and t >= self._plan[0]:
            dispatcher.adopt(self._plan[1])
            self._plan = None
        if not self._plan and (situation := dispatcher.situation(t)):
            self._plan = t + self._seconds, replan(setup, situation)

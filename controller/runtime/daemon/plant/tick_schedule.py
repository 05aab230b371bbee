"""When a plant is commanded under the wall clock: each period, soon after its state is due."""

import statistics

_PHASE = 0.1  # of a period after the first state, so that punctual states come just before
_STATES_TO_JUDGE = 10
_HELD_UP = 0.4  # of a period
_REGULAR, _LONGEST_WAIT = 3, 0.4  # ticks that each had a new state; of a period
_CORRECTED_PHASE = 0.3  # with more room, since what held up one state may jolt the others


class TickSchedule:
    """Ticks count from the first state, so they do not drift.

    That state may have been held up, as behind other plants' first steps, and every command
    would then be as late. If the next states show this, the schedule moves forward once.

    Where a state has come for every tick, a tick waits a little for one that is late. Or that
    state would wait for a whole period.
    """

    def __init__(self, period: float, t: float, arrived: float) -> None:
        self._period, self._first_offset = period, arrived - t
        self._start, self._count = arrived + _PHASE * period, 1
        self._leads: list[float] = []  # in periods: how much sooner than the first each state came
        self._is_settled = self._has_a_state = self.is_waiting = False
        self._ticks_with_a_state = _REGULAR

    @property
    def next_tick(self) -> float:
        wait = _LONGEST_WAIT if self.is_waiting else 0.0
        return self._start + (self._count + wait) * self._period

    def waits_for_a_state(self, now: float) -> bool:
        """Asked when a tick is due. It is then put off, once."""
        is_missing = not self._has_a_state and self._ticks_with_a_state >= _REGULAR
        has_time = now < self.next_tick + _LONGEST_WAIT * self._period
        self.is_waiting = is_missing and has_time and not self.is_waiting
        return self.is_waiting

    def advance(self, now: float) -> int:
        """A tick has been made. Returns how many were missed: they are skipped, not bunched."""
        missed = max(int((now - self._start) / self._period) - self._count, 0)
        self._count += missed + 1
        self._ticks_with_a_state = self._ticks_with_a_state + 1 if self._has_a_state else 0
        self._has_a_state = False
        if not self._is_settled and len(self._leads) == _STATES_TO_JUDGE:
            lead, self._is_settled = statistics.median(self._leads), True
            if lead > _HELD_UP:
                self._start -= (_PHASE + lead - _CORRECTED_PHASE) % 1 * self._period
        return missed

    def note(self, t: float, arrived: float) -> None:
        self._has_a_state = True
        if len(self._leads) < _STATES_TO_JUDGE:
            self._leads.append((self._first_offset - (arrived - t)) / self._period)

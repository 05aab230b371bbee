"""The same problems written out from their raw sections and solved by HiGHS.

Nothing here comes from the code under test.
"""

import numpy as np
from scipy.optimize import linprog
from scipy.signal import cont2discrete

TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class Reference:
    """For constant plants. Each input is split into one variable per linear piece of its cost."""

    def __init__(self, sections):
        self.sections = sections
        A, B = (np.array(sections["model"][key], float) for key in "AB")
        self.n, self.m = B.shape
        horizon = sections["horizon"]
        self.h = horizon["period"]
        self.steps = round(horizon["duration"] / self.h)
        self.slot = round(horizon.get("slot", self.h) / self.h)
        self.F, self.G, *_ = cont2discrete((A, B, np.eye(self.n), 0), self.h)
        self.lower, self.upper = (
            np.broadcast_to(np.array(sections["input"][key], float), (self.steps, self.m))
            for key in ("lower", "upper")
        )
        self.rate = np.broadcast_to(sections["input"].get("rate", np.inf), self.m)

    def weights(self, key, size):
        return np.broadcast_to(self.sections.get("cost", {}).get(key, 0.0), size)

    def band(self, section):
        H = np.array(section.get("H", np.eye(self.n)), float)
        lower = np.broadcast_to(section.get("lower", -np.inf), len(H))
        return H, lower, np.broadcast_to(section.get("upper", np.inf), len(H))

    def rows(self, x, k):
        """Rows over the slot values: the target's, the limits', and the terminal cost."""
        left = self.steps - k
        slot_of = (np.arange(left) + (-left) % self.slot) // self.slot
        response, free = np.zeros((self.n, (slot_of[-1] + 1) * self.m)), np.array(x, float)
        target, limits = [], []
        for slot in slot_of:
            response, free = self.F @ response, self.F @ free
            response[:, slot * self.m : (slot + 1) * self.m] += self.G
            for H, lower, upper in map(self.band, self.sections.get("limit", [])):
                limits += zip(H @ response, lower - H @ free, upper - H @ free, strict=True)
        if "target" in self.sections:
            H, lower, upper = self.band(self.sections["target"])
            target += zip(H @ response, lower - H @ free, upper - H @ free, strict=True)
        c = self.weights("terminal", self.n)
        return slot_of, target, limits, c @ response, c @ free

    def knots(self, i):
        lower, upper = self.lower[:, i].min(), self.upper[:, i].max()
        if self.weights("effort", self.m)[i]:  # the tests keep these bounds symmetric
            return np.linspace(lower, upper, self.sections["cost"]["pieces"] + 1)
        return np.array([lower, np.clip(0, lower, upper), upper])

    def solve(self, x, k=0, previous=None, slack=0.0):
        """The least cost from state x at period k, or None. Rows are widened by `slack`."""
        slot_of, target, limits, terminal, constant = self.rows(x, k)
        slots = slot_of[-1] + 1
        rows = [(row, low - slack, high + slack) for row, low, high in target + limits]
        lower = np.array([self.lower[k:][slot_of == s].max(axis=0) for s in range(slots)])
        upper = np.array([self.upper[k:][slot_of == s].min(axis=0) for s in range(slots)])
        unit = np.eye(slots * self.m)
        for i in np.flatnonzero(np.isfinite(self.rate)):
            change = self.rate[i] * self.h
            before = np.clip(0, lower[0, i], upper[0, i]) if previous is None else previous[i]
            rows.append((unit[i], before - change, before + change))
            for j in range(i + self.m, len(unit), self.m):
                rows.append((unit[j] - unit[j - self.m], -change * self.slot, change * self.slot))

        owners, costs, widths = [], [], []
        for j in range(len(unit)):
            s, i = divmod(j, self.m)
            knots = self.knots(i)
            heights = sum(
                self.weights(key, self.m)[i] * shape
                for key, shape in (("input", knots), ("fuel", abs(knots)), ("effort", knots**2))
            ) * (self.h * np.sum(slot_of == s))
            ends = np.unique(np.clip(knots, lower[s, i], upper[s, i]))
            values = np.interp(ends, knots, heights) + terminal[j] * ends
            constant += values[0]
            owners += [j] * (len(ends) - 1)
            costs += list(np.diff(values) / np.diff(ends))
            widths += list(np.diff(ends))
        A, b = [np.zeros(len(owners) + 1)], [0.0]
        for row, low, high in rows:
            for sign, bound in ((1, high), (-1, low)):
                if np.isfinite(bound):
                    A.append(np.append(sign * row[owners], 0))
                    b.append(sign * (bound - row @ lower.ravel()))
        bounds = [(0, width) for width in [*widths, 0]]
        for method in ("highs-ds", "highs-ipm"):
            result = linprog([*costs, 0], A, b, bounds=bounds, method=method, options=TIGHT)
            if result.status in (0, 2):
                return result.fun + constant if result.status == 0 else None
        raise Undecided(result.message)

    def check(self, command, x, k, previous=None):
        """Assert that a step agrees. A miss of 1e-6 may count as a hit, as in any LP solver."""
        exact = self.solve(x, k, previous)
        if command.status == "relaxed":
            assert exact is None, "reachable"
            return
        assert command.status == "optimal"
        near = 1e-7 * (1 + abs(command.cost))
        if exact is None or abs(command.cost - exact) > near:
            loose = self.solve(x, k, previous, slack=1e-6)
            assert loose is not None, "out of reach"
            assert loose - near <= command.cost <= (np.inf if exact is None else exact) + near


class Undecided(Exception):
    """HiGHS gave no verdict."""

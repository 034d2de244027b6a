"""Set-membership smoothing: the trajectories that explain a log along one sequence of modes.

They are the feasible set of a linear program in the states x[k], with each sample's mode:

    |x[k] − A·x[k−1] − B·u − f| ≤ w,   |y[k] − C·x[k] − D·u[k]| ≤ v,   x[k] in the invariant,

and x[k] inside a guard where its transition is taken, and outside each urgent guard elsewhere. This
is exact for the discretised model with sampled events. It is an outer bound for events between
samples (``crossing``), where a constraint that is not convex is left out, and for an input's noise,
which is bounded in each row on its own.

The noise model is that of Schweppe, "Recursive state estimation: unknown but bounded errors and
system inputs", IEEE Transactions on Automatic Control, 1968.
"""

import numpy as np

from ..design.automata import Design
from ..model.samples import Samples
from ..model.types import Array, Constraint, Model, Transition
from .conditions import input_part, trip_ranges
from .crossing import Crossing, add_crossing, guard_complements
from .paths import Path
from .programs import Columns, LinearProgram, seconds_until
from .readings import Readings

# Those worked out already for one log, by sample number, transition and the silence before it.
Crossings = dict[tuple[int, Transition, bool], list[Array]]
_MOST_KEPT = 64


class Trajectories:
    """``states[k]`` are the program's columns for the state at sample k, in ``modes[k]``."""

    def __init__(
        self,
        model: Model,
        design: Design,
        samples: Samples,
        path: Path,
        deadline: float = np.inf,
        crossings: Crossings | None = None,
    ) -> None:
        self.model, self.design, self.automaton = model, design, design.automaton
        self.samples = samples = samples.part(0, path.length)
        self.program = LinearProgram(deadline)
        self.crossings = {} if crossings is None else crossings
        thetas = [mode.observer.theta for mode in design.modes if mode.observer is not None]
        self.readings = Readings(model, samples)
        # The solver's tolerance is a share of these, and must stay above the readings' rounding.
        sizes = np.abs(self.readings.values)
        floor = 1e-5 * np.median(sizes, axis=0).max(initial=0) if path.length else 0
        self.scales = (
            np.maximum(thetas[0], floor) if thetas else np.ones(len(self.automaton.states))
        )
        self.states = self.program.variables(path.length, self.scales)
        leaving = [self.automaton.leaving(mode) for mode in range(len(design.modes))]
        self.taken = {
            s.sample: leaving[s.source][s.transition] for s in path.jumps if s.sample < path.length
        }
        self.modes = np.full(path.length, path.first_mode)
        delay = 0 if self.automaton.continuous_events else 1
        for sample, transition in self.taken.items():
            self.modes[sample + delay :] = transition.target
        for mode in np.unique(self.modes).tolist():
            self._add_mode(mode, leaving[mode])
        for place, trip in enumerate(self.automaton.trips):
            low, high = trip_ranges(model, design, place, samples, self.readings)
            self.program.add(
                [(trip.quantity.row[None], self.states)],
                low[:, None],
                high[:, None],
                np.arange(path.length),
            )
        for sample, transition in self.taken.items():
            seconds_until(deadline)
            self._add_jump(sample, transition)

    def _constrain(self, constraints: tuple[Constraint, ...], at: Columns) -> None:
        for each in constraints:
            self.program.add([(each.row[None], self.states[at])], each.low, each.high, at)

    def _add_mode(self, index: int, leaving: list[Transition]) -> None:
        mode, at = self.automaton.modes[index], np.flatnonzero(self.modes == index)
        self._constrain(mode.invariant, at)
        for relation in mode.outputs:
            low, high = self.readings.allowed(relation, at)
            self.program.add([(relation.C[None], self.states[at])], low[:, None], high[:, None], at)
        staying = at[~np.isin(at, list(self.taken))]
        between = self.automaton.continuous_events
        self._constrain(guard_complements(leaving), staying[staying >= between])
        for each in leaving if not between else ():
            if each.urgent and each.is_driven and len(each.thresholds) == 1:
                least = input_part(self.readings, each.thresholds[0], staying)[0]
                terms = [(each.thresholds[0].row[None], self.states[staying])]
                self.program.add(terms, -np.inf, each.tolerance - least[:, None], staying)
        plain = staying if between else at[~np.isin(at - 1, list(self.taken))]
        self._add_steps(index, plain[plain > 0], None)

    def _add_steps(self, index: int, at: Columns, reset: tuple[Array, Array] | None) -> None:
        step, identity = self.design.modes[index].step, np.eye(len(self.scales))
        centre, radius = self.readings.driven(step.B, step.spread, at)
        matrix, shift = reset or (identity, np.zeros(len(identity)))
        centre, radius = centre + step.f + step.A @ shift, radius + step.radius
        terms = [(identity, self.states[at]), (-step.A @ matrix, self.states[at - 1])]
        self.program.add(terms, centre - radius, centre + radius, at)

    def _add_jump(self, sample: int, transition: Transition) -> None:
        at = np.array([sample])
        if not self.automaton.continuous_events:
            self._constrain(transition.guard, at)
            for each in transition.thresholds if transition.is_driven else ():
                low = -transition.tolerance - input_part(self.readings, each, at)[1]
                self.program.add([(each.row[None], self.states[at])], low, np.inf, at)
            self._add_steps(transition.target, at[at + 1 < len(self.modes)] + 1, transition.reset)
        elif sample > 0 and len(self.scales) and not transition.is_compound:
            silent = sample > 1 and sample - 1 not in self.taken
            key = int(self.samples.numbers[sample]), transition, silent
            if key not in self.crossings:
                if len(self.crossings) == _MOST_KEPT:
                    del self.crossings[next(iter(self.crossings))]
                crossing = Crossing(self.automaton, self.readings, sample, transition, silent)
                self.crossings[key] = crossing.copies()
            ends = self.states[sample - 1 : sample + 1]
            add_crossing(self.program, self.crossings[key], ends, self.scales, sample)

    def first_infeasible(self, hint: int | None = None, feasible: int = 0) -> int:
        """The first sample that no trajectory explains, or the path's length.

        A hint at it saves time, as does a number of samples that is known to be ``feasible``.
        """
        infeasible = len(self.modes) + 1
        probes = [infeasible - 1] if hint is None else [hint + 1, hint, hint - 2, infeasible - 1]
        while infeasible - feasible > 1:
            probe = probes.pop(0) if probes else (feasible + infeasible) // 2
            if feasible < probe < infeasible:
                if self.program.solve(probe) is None:
                    infeasible = probe
                else:
                    feasible = probe
        return feasible

    def extent(self, row: Array, sample: int) -> tuple[float, float] | None:
        """The range of row·x at a sample, over the whole log; None if nothing explains it."""
        ends = []
        for sign in (1.0, -1.0):
            cost = np.zeros(self.program.width)
            cost[self.states[sample]] = sign * row
            point = self.program.solve(cost=cost)
            if point is None:
                return None
            ends.append(
                row @ point[self.states[sample]] if np.isfinite(point).all() else -sign * np.inf
            )
        return float(ends[0]), float(ends[1])

"""Show one trajectory of a model, with its peaks and its end, for the command `simulate`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from compare._studies._study import Study
from compare._verdict import overlaid, trajectory_csv
from epicontrol import Problem, Solution, simulate
from epicontrol._base import solving
from epicontrol._display import (
    Block,
    Heading,
    Json,
    Paragraph,
    Picture,
    Table,
    Whole,
    assignments,
    number,
    totals,
    when,
    wholes,
)
from epicontrol._numerics import System
from epicontrol._problem import label_of, scenario_of, spec_of
from epicontrol._simulation import (
    FEASIBILITY,
    by_member,
    describe_constraint,
    highest_points,
    integrate,
    negative_compartment,
    plan_of,
    relative_excess,
)

_MOST_MEMBERS = 20  # The members of a family each get a row, if there are at most this many.
_TOL = 1e-6  # This tolerance, a solve's default, decides whether a constraint is broken or a compartment negative.


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Study):
    _KIND = "simulation"
    _PLOTS = ("states", "inputs")
    problem: Problem
    trajectory: Solution
    controls: Mapping[str, float]
    peaks: Mapping[str, tuple[float, float]]  # Each peak is a value and its time.
    notes: tuple[str, ...]

    def _data(self) -> Json:
        spec = spec_of(self.problem)
        dates = spec.annotations.dates
        peaks: dict[str, Json] = {}
        for name, (value, time) in self.peaks.items():
            peaks[name] = {"value": value, "time": time}
            if dates:
                peaks[name]["date"] = dates.day_of(time)
        return {
            "problem": self.problem.name,
            "scenario": scenario_of(self.problem),
            "controls": self.controls,
            "objective": self.trajectory.objective,
            "final_state": {name: values[-1] for name, values in self.trajectory.states.items()},
            "final_totals": {name: values[-1] for name, values in totals(spec, self.trajectory.states).items()},
            "peaks": peaks,
            "notes": self.notes,
            "warnings": self.problem.warnings,
        }

    def _blocks(self) -> list[Block]:
        spec = spec_of(self.problem)
        lines = [f"Time runs from {when(spec, spec.start)} to {when(spec, spec.end)}."]
        held = assignments(spec, self.controls)
        if held:
            lines.append(f"The controls are held at {held}.")
        if spec.has_objective:
            lines.append(f"The objective is {number(self.trajectory.objective, 10)}.")
        lines += [f"Note: {note}." for note in self.notes]
        blocks: list[Block] = [
            Heading(f"Simulation of {label_of(self.problem)}", 1),
            Table(["state", "start", "peak", "at t =", "end"], self._rows(), "lr"),
            *map(Paragraph, lines),
        ]
        plots = ["states", "inputs"] if spec.inputs else ["states"]
        for what in plots:
            draw = partial(overlaid, self.problem, {"simulation": self.trajectory}, what)
            blocks.append(Picture(f"simulation-{what}", f"The {what}.", draw))
        return blocks

    def _rows(self) -> list[list[str]]:
        """Return a row for each state or family, and then one for each member of the small families."""
        spec = spec_of(self.problem)
        states = wholes(spec, spec.states)
        small_families = [whole for whole in states if whole.is_family and len(whole.members) <= _MOST_MEMBERS]
        members = [Whole(name, [name], summed=True) for family in small_families for name in family.members]
        rows = []
        for whole in [*states, *members]:
            values = whole.of(self.trajectory.states)
            peak, time = self.peaks[whole.name]
            rows.append(
                [whole.title, number(values[0], 7), number(peak, 7), when(spec, time, 5), number(values[-1], 7)]
            )
        return rows

    def _table(self) -> bytes:
        return trajectory_csv(self.problem, self.trajectory)

    def _stored(self) -> Json:
        return {}

    def _trustworthy(self) -> bool:
        return True


def simulation(problem: Problem, controls: Mapping[str, float] | None = None) -> Simulation:
    trajectory = simulate(problem, controls)
    spec = spec_of(problem)
    controls = {name: float(value) for name, value in by_member(spec, controls or {}).items()}
    with solving() as budget:
        system = System(spec, budget)
        peaks = highest_points(system, trajectory, lambda states: totals(spec, states) | states)
        replayed = integrate(system, plan_of(trajectory))
        broken = relative_excess(system, replayed).max(axis=0) > FEASIBILITY * _TOL
        notes = [f"it breaks {describe_constraint(system, index)}" for index, over in enumerate(broken) if over]
        negative = negative_compartment(system, replayed, _TOL)
        if negative:
            notes.append(negative)
    values = {name: controls.get(name, control.off) for name, control in spec.controls.items()}
    for name, value in controls.items():
        if not spec.controls[name].lower <= value <= spec.controls[name].upper:
            notes.append(f"{name} is outside its bounds")
    return Simulation(problem, trajectory, values, peaks, tuple(notes))

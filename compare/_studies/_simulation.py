"""What the command `simulate` shows: one course of a model, with its peaks and its end."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from compare._studies._study import Study
from compare._verdict import course_csv, overlaid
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

_MOST_MEMBERS = 20  # of a family, that each get a row
_TOL = 1e-6  # for calling a constraint broken or a compartment negative, as a solve does by default


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Study):
    _KIND = "simulation"
    _PLOTS = ("states", "inputs")
    problem: Problem
    course: Solution
    controls: Mapping[str, float]
    peaks: Mapping[str, tuple[float, float]]
    notes: tuple[str, ...]

    def _data(self) -> Json:
        spec = spec_of(self.problem)
        dates = spec.annotations.dates
        return {
            "problem": self.problem.name,
            "scenario": scenario_of(self.problem),
            "controls": self.controls,
            "objective": self.course.objective,
            "final_state": {name: values[-1] for name, values in self.course.states.items()},
            "final_totals": {name: values[-1] for name, values in totals(spec, self.course.states).items()},
            "peaks": {
                name: {"value": value, "time": time} | ({"date": dates.day_of(time)} if dates else {})
                for name, (value, time) in self.peaks.items()
            },
            "notes": self.notes,
            "warnings": self.problem.warnings,
        }

    def _blocks(self) -> list[Block]:
        spec = spec_of(self.problem)
        shown = wholes(spec, spec.states)
        shown += [
            Whole(name, [name], True)
            for w in shown
            if w.is_family and len(w.members) <= _MOST_MEMBERS
            for name in w.members
        ]
        rows = []
        for whole in shown:
            values, (peak, time) = whole.of(self.course.states), self.peaks[whole.name]
            rows.append(
                [whole.title, number(values[0], 7), number(peak, 7), when(spec, time, 5), number(values[-1], 7)]
            )
        lines = [f"Time runs from {when(spec, spec.start)} to {when(spec, spec.end)}."]
        held = assignments(spec, self.controls)
        lines += [f"The controls are held at {held}."] * bool(held)
        lines += [f"The objective is {number(self.course.objective, 10)}."] * spec.has_objective
        captions = {"states": "The states."} | ({"inputs": "The inputs."} if spec.inputs else {})
        return [
            Heading(f"Simulation of {label_of(self.problem)}", 1),
            Table(["state", "start", "peak", "at t =", "end"], rows, "lr"),
            *map(Paragraph, [*lines, *(f"Note: {note}." for note in self.notes)]),
            *(
                Picture(
                    f"simulation-{what}", caption, partial(overlaid, self.problem, {"simulation": self.course}, what)
                )
                for what, caption in captions.items()
            ),
        ]

    def _table(self) -> bytes:
        return course_csv(self.problem, self.course)

    def _stored(self) -> Json:
        return {}

    def _trustworthy(self) -> bool:
        return True


def simulation(problem: Problem, controls: Mapping[str, float] | None = None) -> Simulation:
    course, spec = simulate(problem, controls), spec_of(problem)
    controls = {name: float(value) for name, value in by_member(spec, controls or {}).items()}
    with solving() as budget:
        system = System(spec, budget)
        peaks = highest_points(system, course, lambda states: totals(spec, states) | states)
        trajectory = integrate(system, plan_of(course))
        broken = relative_excess(system, trajectory).max(axis=0) > FEASIBILITY * _TOL
        notes = [f"it breaks {describe_constraint(system, index)}" for index, over in enumerate(broken) if over]
        notes += filter(None, [negative_compartment(system, trajectory, _TOL)])
    values = {name: controls.get(name, control.off) for name, control in spec.controls.items()}
    outside = [
        name for name, value in controls.items() if not spec.controls[name].lower <= value <= spec.controls[name].upper
    ]
    notes += [f"{name} is outside its bounds" for name in outside]
    return Simulation(problem, course, values, peaks, tuple(notes))

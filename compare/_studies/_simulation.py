"""What the command `simulate` shows: one course of a model, with its peaks and its end."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from compare._studies._study import Study
from compare._verdict import course_csv, overlaid
from epicontrol import Problem, Solution, simulate
from epicontrol._base import solving
from epicontrol._display import Block, Heading, Json, Paragraph, Picture, Table, number, when
from epicontrol._numerics import (
    FEASIBILITY,
    System,
    describe_constraint,
    excesses,
    integrate,
    negative_compartment,
    peaks,
    policy_of,
)
from epicontrol._problem import label_of, scenario_of, spec_of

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
        dates = spec_of(self.problem).dates
        return {
            "problem": self.problem.name,
            "scenario": scenario_of(self.problem),
            "controls": self.controls,
            "objective": self.course.objective,
            "final_state": {name: values[-1] for name, values in self.course.states.items()},
            "peaks": {
                name: {"value": value, "time": time} | ({"date": dates.day_of(time)} if dates else {})
                for name, (value, time) in self.peaks.items()
            },
            "notes": self.notes,
            "warnings": self.problem.warnings,
        }

    def _blocks(self) -> list[Block]:
        spec = spec_of(self.problem)
        rows = [
            [
                name,
                number(values[0], 7),
                number(self.peaks[name][0], 7),
                when(spec, self.peaks[name][1], 5),
                number(values[-1], 7),
            ]
            for name, values in self.course.states.items()
        ]
        lines = [f"Time runs from {when(spec, spec.start)} to {when(spec, spec.end)}."]
        held = ", ".join(f"{name} = {value:g}" for name, value in self.controls.items())
        lines += [f"The controls are held at {held}."] * bool(held)
        lines += [f"The objective is {number(self.course.objective, 10)}."] * spec.has_objective
        shown = {"states": "The states."} | ({"inputs": "The inputs."} if spec.inputs else {})
        return [
            Heading(f"Simulation of {label_of(self.problem)}", 1),
            Table(["state", "start", "peak", "at t =", "end"], rows, "lr"),
            *map(Paragraph, [*lines, *(f"Note: {note}." for note in self.notes)]),
            *(
                Picture(
                    f"simulation-{what}", caption, partial(overlaid, self.problem, {"simulation": self.course}, what)
                )
                for what, caption in shown.items()
            ),
        ]

    def _table(self) -> bytes:
        return course_csv(self.problem, self.course)

    def _stored(self) -> Json:
        return {}

    def _trustworthy(self) -> bool:
        return True


def simulation(problem: Problem, controls: Mapping[str, float]) -> Simulation:
    course, spec = simulate(problem, controls), spec_of(problem)
    with solving():
        system = System(spec)
        trajectory = integrate(system, policy_of(course))
        broken = excesses(system, trajectory).max(axis=0) > FEASIBILITY * _TOL
        notes = [f"it breaks {describe_constraint(system, index)}" for index, over in enumerate(broken) if over]
        notes += filter(None, [negative_compartment(system, trajectory, _TOL)])
    values = {name: controls.get(name, control.off) for name, control in spec.controls.items()}
    outside = [
        name for name, value in controls.items() if not spec.controls[name].lower <= value <= spec.controls[name].upper
    ]
    notes += [f"{name} is outside its bounds" for name in outside]
    return Simulation(problem, course, values, peaks(problem, course), tuple(notes))

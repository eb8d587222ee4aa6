"""The mesh, and a problem on it as a pyomo.dae model."""

from transcription._model._formulas import corner_sizes
from transcription._model._guess import Guess, constant_policies, first_mesh, objective_size, resumed_mesh, simulated
from transcription._model._mesh import (
    RADAU,
    STATE_NODES,
    WEIGHTS,
    Mesh,
    by_element,
    most_elements,
    periods,
    uniform_edges,
)
from transcription._model._model import TO_START, build, penalise_variation, start_from, variables

__all__ = [
    "RADAU", "STATE_NODES", "TO_START", "WEIGHTS", "Guess", "Mesh", "build", "by_element", "constant_policies",
    "corner_sizes", "first_mesh", "most_elements", "objective_size", "penalise_variation", "periods", "resumed_mesh",
    "simulated", "start_from", "uniform_edges", "variables",
]  # fmt: skip

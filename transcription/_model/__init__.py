"""The mesh, a problem on it as a pyomo.dae model, and that model's values read back."""

from transcription._model._collocation import Term, discretise, keys_over, quadrature
from transcription._model._formulas import Corners, with_constants_folded, with_smooth_roots
from transcription._model._guess import Guess, objective_size
from transcription._model._iterate import Iterate, read_iterate, read_values, variable_sizes
from transcription._model._layout import Model, variables
from transcription._model._mesh import (
    RADAU,
    STATE_NODES,
    WEIGHTS,
    Mesh,
    by_element,
    cubic_slopes,
    most_elements,
    periods,
    uniform_edges,
)
from transcription._model._model import (
    add_missing_values,
    lay_out,
    penalise_variation,
    start_from,
    take_numbers,
    transcribe,
)
from transcription._model._repeated import Applied, Formula
from transcription._model._sums import LARGE

__all__ = [
    "LARGE", "RADAU", "STATE_NODES", "WEIGHTS", "Applied", "Corners", "Formula", "Guess", "Iterate", "Mesh", "Model",
    "Term", "add_missing_values", "by_element", "cubic_slopes", "discretise", "keys_over", "lay_out", "most_elements",
    "objective_size", "penalise_variation", "periods", "quadrature", "read_iterate", "read_values", "start_from",
    "take_numbers", "transcribe", "uniform_edges", "variable_sizes", "variables", "with_constants_folded",
    "with_smooth_roots",
]  # fmt: skip

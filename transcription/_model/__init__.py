"""This folder writes a problem on a mesh as a Pyomo model, and reads that model's values back."""

from transcription._model._collocation import Term, discretise, keys_over, quadrature
from transcription._model._corners import Corners
from transcription._model._formulas import with_constants_folded, with_smooth_roots
from transcription._model._iterate import Iterate, read_iterate, read_values, variable_sizes
from transcription._model._layout import Model, ModelForm, variables
from transcription._model._mesh import (
    RADAU,
    STATE_NODES,
    WEIGHTS,
    Mesh,
    by_element,
    cubic_derivatives,
    most_elements,
    uniform_edges,
)
from transcription._model._model import (
    add_missing_values,
    differs_in_params_only,
    lay_out,
    penalise_variation,
    set_params,
    start_from,
    transcribe,
)
from transcription._model._node_values import NodeValues, objective_and_size
from transcription._model._repeated import Formula, FormulaAtPoint

__all__ = [
    "RADAU", "STATE_NODES", "WEIGHTS", "Corners", "Formula", "FormulaAtPoint", "Iterate", "Mesh", "Model", "ModelForm",
    "NodeValues", "Term", "add_missing_values", "by_element", "cubic_derivatives", "differs_in_params_only",
    "discretise", "keys_over", "lay_out", "most_elements", "objective_and_size", "penalise_variation", "quadrature",
    "read_iterate", "read_values", "set_params", "start_from", "transcribe", "uniform_edges", "variable_sizes",
    "variables", "with_constants_folded", "with_smooth_roots",
]  # fmt: skip

"""This folder leads from rough starts to an optimum within `tol`: solve, estimate the error, and refine the mesh."""

from transcription._search._estimate import estimate
from transcription._search._mesh_problem import COLD, OBJECTIVE_SIZE, MeshProblem
from transcription._search._method import DirectMethod
from transcription._search._settings import CollocationSettings
from transcription._search._shooting import shoot
from transcription._search._starts import simulated

__all__ = [
    "COLD", "OBJECTIVE_SIZE", "CollocationSettings", "DirectMethod", "MeshProblem", "estimate", "shoot", "simulated",
]  # fmt: skip

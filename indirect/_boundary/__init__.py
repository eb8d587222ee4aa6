"""This folder solves Pontryagin's conditions as a two-point boundary-value problem, as MATLAB's bvp4c would."""

from indirect._boundary._method import BoundaryValueMethod

__all__ = ["BoundaryValueMethod"]

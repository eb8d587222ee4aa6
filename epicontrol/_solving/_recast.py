"""A problem with more controls, states or constraints than the user's, and the way back."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epicontrol._language import Number
from epicontrol._numerics import Array, Policy, Solution, System
from epicontrol._problem import Control, Quantity, Spec


def control(lower: float = -math.inf, upper: float = math.inf, hold: float | None = None) -> Control:
    return Control(lower, upper, (Number(lower), Number(upper)), 0.0, hold, "", "")


def state(value: float) -> Quantity:
    return Quantity(value, Number(value), "", "", None)


class Recast(System):
    """What it adds comes after the user's own, under names with a space, which no user's name has."""

    def __init__(self, given: System, spec: Spec) -> None:
        added = [*spec.states, *spec.controls, *spec.constraints]
        super().__init__(replace(spec, structure=f"{spec.structure} {added}"))
        self.given = given

    def extended(self, policy: Policy, added: Array) -> Policy:
        """With these values for the added controls, as [piece, sample, control]."""
        added = np.broadcast_to(added, (*policy.values.shape[:2], added.shape[-1]))
        return Policy(policy.edges, np.concatenate([policy.values, added], axis=2), self.lower, self.upper, self.held)

    def own(self, policy: Policy) -> Policy:
        return replace(policy.of_first(len(self.given.lower)), lower=self.given.lower, upper=self.given.upper)

    def as_posed(self, policy: Policy) -> tuple[System, Policy]:
        return self.given.as_posed(self.own(policy))

    def as_given(self, solution: Solution) -> Solution:
        spec = self.given.spec
        names = {*spec.states, *spec.controls, *spec.constraints}
        tables = {key: table for key, table in vars(solution).items() if isinstance(table, Mapping)}
        own: dict[str, Any] = {key: {n: table[n] for n in table if n in names} for key, table in tables.items()}
        return replace(solution, **own, _policy=solution._policy and self.own(solution._policy))

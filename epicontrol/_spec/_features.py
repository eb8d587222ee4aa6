"""Each consumer of a problem declares the features that it supports, and refuses the others by name.

So a new feature is refused everywhere until someone has made it work. Otherwise a consumer could misread it in silence.
"""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum


class Feature(Enum):
    """Each value completes the sentence "The sweep takes no ..."."""

    FREE_END = "free end time"
    PEAK = "`peak`"
    HOLD = "control that is held (`hold`)"
    MAX_CHANGE = "`max_change`"
    PATH_CONSTRAINT = "path constraint"
    POINT_CONSTRAINT = "constraint at one time"
    INTEGRAL_CONSTRAINT = "integral constraint"
    TERMINAL_CONSTRAINT = "terminal constraint"
    EVENT = "events"
    BREAKS = "breaks in time"  # Inputs, switches and windows make these.


# Both methods solve a problem with these features as it stands. They rewrite the others.
BASIC_FEATURES = frozenset(
    {
        Feature.HOLD,
        Feature.PATH_CONSTRAINT,
        Feature.INTEGRAL_CONSTRAINT,
        Feature.TERMINAL_CONSTRAINT,
        Feature.EVENT,
        Feature.BREAKS,
    }
)
# These are the features of a model in ordinary differential equations. They are listed one by one, so that a new
# member of `Feature` is not among them.
ODE_FEATURES = BASIC_FEATURES | {Feature.FREE_END, Feature.PEAK, Feature.MAX_CHANGE, Feature.POINT_CONSTRAINT}


@dataclass(frozen=True)
class Consumer:
    """A consumer is whatever reads a problem: a method, the fit, the analysis, the report or a study."""

    name: str
    supported: frozenset[Feature]
    advice: str = ""

    def refusal(self, features: Collection[Feature]) -> str:
        """Name the features that this consumer does not support. The text is empty if it supports them all."""
        refused = [feature.value for feature in Feature if feature in features and feature not in self.supported]
        if not refused:
            return ""
        refusal = f"{self.name} takes no {' and no '.join(refused)}"
        return f"{refusal}; {self.advice}" if self.advice else refusal

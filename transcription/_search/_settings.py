"""These settings steer the direct method. A constant that belongs to one formula stands beside that formula."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CollocationSettings:
    tol: float = 1e-6
    route: str = "bundled"  # This says which IPOPT to call; see `choose_route`.
    share_for_start: float = 0.3  # One start gets this share of the budget that is left.
    # Only the objective is promised, so only this many rounds of refinement also serve the controls and the states.
    rounds_for_profiles: int = 4
    # From this many states on, another round costs far more than a few more elements. So each round aims lower.
    states_for_few_rounds: int = 30
    # From this many on, long sums become variables. In a smaller model those would cost more than they save.
    states_for_named_sums: float = 30
    # From this many on, the model is a mesh in time and in its groups. Nested dissection then leaves far less fill-in.
    states_for_dissection: int = 30

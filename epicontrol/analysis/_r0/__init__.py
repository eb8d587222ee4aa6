"""Find the reproduction number: its disease-free point, value, formulas, responses, and change over time."""

from epicontrol.analysis._r0._effective import effective_reproduction
from epicontrol.analysis._r0._formulas import Formulas, at_rest_name, balances, formulas
from epicontrol.analysis._r0._reproduction import (
    Reproduction,
    r0_of,
    r0_within,
    reproduction,
    require_epidemic,
    spectral_radius,
)
from epicontrol.analysis._r0._response import Response

__all__ = [
    "Formulas", "Reproduction", "Response", "at_rest_name", "balances", "effective_reproduction", "formulas", "r0_of",
    "r0_within", "reproduction", "require_epidemic", "spectral_radius",
]  # fmt: skip

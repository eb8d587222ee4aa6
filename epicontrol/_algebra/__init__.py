"""This folder evaluates expressions symbolically in SymPy, and to many digits in mpmath."""

from epicontrol._algebra._precise import MP, PRECISE, Precise, decimal, precise_parameters
from epicontrol._algebra._symbolic import Unwritable, Writer, expanded_size, symbol, to_sympy, within, written_out

__all__ = [
    "MP", "PRECISE", "Precise", "Unwritable", "Writer", "decimal", "expanded_size", "precise_parameters", "symbol",
    "to_sympy", "within", "written_out",
]  # fmt: skip

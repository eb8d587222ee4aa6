"""Build the published models. Each builder takes the arguments of `Problem.replace`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epicontrol._problem import Problem, from_bytes

__all__ = ["dengue", "malaria", "sir", "zika", "zika_printed"]

_NAMES = ("zika", "zika-printed", "malaria", "dengue", "sir")


def _source(name: str) -> bytes:
    return Path(__file__).with_name(f"{name}.toml").read_bytes()


def _build(name: str, values: Mapping[str, Any] | None = None, /, **named: Any) -> Problem:
    problem = from_bytes(_source(name), name)
    return problem.replace(values, **named) if named or values is not None else problem


def zika(values: Mapping[str, Any] | None = None, /, **named: Any) -> Problem:
    """Return the model of Zika with sexual and mosquito transmission (Pangestuti 2018), with recruitment per head."""
    return _build("zika", values, **named)


def zika_printed(values: Mapping[str, Any] | None = None, /, **named: Any) -> Problem:
    """Return the Zika model as its equations are printed, with constant recruitment."""
    return _build("zika-printed", values, **named)


def malaria(values: Mapping[str, Any] | None = None, /, **named: Any) -> Problem:
    """Return the model of malaria with drug-sensitive and drug-resistant strains (Giovanni 2016)."""
    return _build("malaria", values, **named)


def dengue(values: Mapping[str, Any] | None = None, /, **named: Any) -> Problem:
    """Return the model of dengue in South Sulawesi (Al Aziim and Arif)."""
    return _build("dengue", values, **named)


def sir(values: Mapping[str, Any] | None = None, /, **named: Any) -> Problem:
    """Return the SIR model with saturated treatment (Ahliha 2023).

    Its objectives are the scenarios L1 (the default), L2 and L3.
    """
    return _build("sir", values, **named)

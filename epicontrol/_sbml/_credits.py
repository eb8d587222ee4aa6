"""Read what a model says of itself in words: its title, its source, and its units."""

import math
import re
from typing import Any

import libsbml

from epicontrol._base import one_line
from epicontrol._language import Document

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800, "year": 31_557_600}
_IDENTIFIER = re.compile(r"^(urn:miriam:|https?://identifiers.org/)([^/:]+)[/:]")  # Group 2 is the database's name.


def heading(model: Any) -> Document:
    terms = (term for term in model.getCVTerms() or () if _describes(term))
    links = [term.getResourceURI(index) for term in terms for index in range(term.getNumResources())]
    cited = dict.fromkeys(_IDENTIFIER.sub(r"\2:", link) for link in links)
    title = one_line(model.getName() or model.getId())
    words = {
        "title": title,
        "source": ", ".join([f"SBML model {model.getId()}".strip(), *cited]),
        "time_unit": _time_unit(model),
    }
    return {key: text for key, text in words.items() if text}


def _describes(term: Any) -> bool:
    return bool(
        term.getModelQualifierType() in (libsbml.BQM_IS, libsbml.BQM_IS_DESCRIBED_BY)
        or term.getBiologicalQualifierType() == libsbml.BQB_IS_DESCRIBED_BY
    )


def _time_unit(model: Any) -> str:
    definition = model.getUnitDefinition(model.getTimeUnits() or "time")
    if definition is None or definition.getNumUnits() != 1 or not definition.getUnit(0).isSecond():
        return "second" if model.getTimeUnits() == "second" else ""
    unit = definition.getUnit(0)
    seconds = unit.getMultiplier() * 10.0 ** min(unit.getScale(), 99)
    return next((word for word, size in _SECONDS.items() if math.isclose(seconds, size, rel_tol=1e-3)), "")


def described(model: Any, element: Any) -> Document:
    """Return the element's label and unit, where they say more than its id does."""
    label = one_line(element.getName())
    if element.getElementName() == "species":
        unit = _unit(model, element.getSubstanceUnits() or model.getSubstanceUnits() or "substance")
        sized = model.getCompartment(element.getCompartment())
        if not element.getHasOnlySubstanceUnits() and sized is not None and sized.getSize() != 1:
            unit = f"{unit or 'amount'} per size of {sized.getId()}"
    else:
        unit = _unit(model, element.getUnits()) if hasattr(element, "getUnits") else ""
    repeats_id = label.replace(" ", "_") == element.getId()
    words = {"label": "" if repeats_id else label, "unit": unit}
    return {key: text for key, text in words.items() if text}


def _unit(model: Any, name: str) -> str:
    """Return the unit's name. If that says nothing, as `unit_1` does, write the unit out in base units."""
    definition = model.getUnitDefinition(name)
    if definition is None:
        return "" if name in ("substance", "dimensionless") else name
    given = definition.getName() or name
    if not re.fullmatch(r"substance|volume|time|unit_?\d+", given):
        return one_line(given)
    plain = re.sub(r"\(1 (\w+)\)", r"\1", libsbml.UnitDefinition.printUnits(definition, compact=True))
    return re.sub(r"\^1\b", "", plain).replace(", ", "*").removeprefix("dimensionless")

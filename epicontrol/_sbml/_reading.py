"""Check the XML before libSBML sees it, since that would expand entities and has no limits."""

import re
from importlib.util import find_spec
from typing import Any
from xml.parsers import expat

from epicontrol._base import Faults, ProblemError, limits, marked_encoding, one_line, quoted
from epicontrol._language import Document

_CORE = "http://www.sbml.org/sbml/"


def is_xml(data: bytes) -> bool:
    head = data[:400].decode(next(iter(marked_encoding(data)), "utf-8"), errors="ignore")
    return head.lstrip("\ufeff \t\r\n").startswith("<")


def read_sbml(data: bytes, origin: str | None) -> tuple[Document, list[str]]:
    """Return the problem's document, and notes on where it differs from the SBML file."""
    faults = Faults(origin)
    try:
        text = _checked(data)
        if find_spec("libsbml") is None:
            raise ProblemError('SBML needs an extra; in the folder of epicontrol, run: pip install ".[sbml]"')
        document = _parsed(text)
    except ProblemError as error:
        raise ProblemError(f"{origin}: {error}" if origin else str(error)) from None
    from epicontrol._sbml._model import Importer

    importer = Importer(document.getModel(), faults)
    return importer.document(), importer.notes


def _checked(data: bytes) -> str:
    """Check the XML, and return it as text, whatever its encoding was."""
    if len(data) > limits.SBML_BYTES:
        raise ProblemError(f"is larger than the limit of {limits.SBML_BYTES:,} bytes for SBML")
    parser = expat.ParserCreate(namespace_separator=" ")
    depth = 0
    encodings = ["utf-8"]  # The one that the file declares is appended, and the last one counts.

    def opened(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth == 1:
            _check_root(name, attributes)
        if depth > limits.DEPTH:
            raise ProblemError(f"is nested deeper than the limit of {limits.DEPTH} levels")

    def closed(_: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse_doctype(*_: object) -> None:
        raise ProblemError("is not SBML, or has a DOCTYPE, which SBML never needs; entities are not expanded")

    parser.StartElementHandler = opened
    parser.EndElementHandler = closed
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.XmlDeclHandler = lambda _, encoding, __: encodings.append(encoding or "utf-8")
    try:
        is_final = True  # Expat takes no keywords.
        parser.Parse(data, is_final)
        text = data.decode(next(iter(marked_encoding(data)), encodings[-1]))
    except ProblemError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise ProblemError(f"is not well-formed XML: {error}") from None
    return '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"^\ufeff?(<\?xml .*?\?>)?", "", text, flags=re.DOTALL)


def _check_root(name: str, attributes: dict[str, str]) -> None:
    if not (name.startswith(_CORE) and name.endswith(" sbml")):
        raise ProblemError(f"is XML, but not SBML: it begins with {quoted(name.rpartition(' ')[2])}")
    for key, value in attributes.items():
        if key.endswith(" required") and value.strip() in ("true", "1"):
            package = re.sub(r".*/(\w+)/version\d+$", r"\1", key.partition(" ")[0])
            raise ProblemError(f"requires the SBML package {quoted(package)}, which cannot be read")


def _parsed(text: str) -> Any:
    import libsbml

    document = libsbml.readSBMLFromString(text)
    errors = (document.getError(index) for index in range(document.getNumErrors()))
    # COPASI names packages that only draw in files of level 2. Those that a model requires are refused above.
    errors = (error for error in errors if "The L3 package" not in error.getMessage())
    first = next((error for error in errors if error.isError() or error.isFatal()), None)
    if first:
        raise ProblemError(f"is not valid SBML: line {first.getLine()}: {one_line(first.getMessage())[:300]}")
    if document.getModel() is None:
        raise ProblemError("has no model")
    return document

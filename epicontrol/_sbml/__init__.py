"""Convert SBML to a problem's document. Whatever cannot be expressed is refused by name."""

from epicontrol._sbml._reading import is_xml, read_sbml

__all__ = ["is_xml", "read_sbml"]

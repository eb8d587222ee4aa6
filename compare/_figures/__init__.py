"""Figures fit for a thesis: labelled, with units, and readable in greyscale."""

"""From bytes to trees: TOML, the document's form, tokens and expressions."""

from epicontrol._language._document import Document, Tidier, to_text
from epicontrol._language._expression import (
    FLOATS,
    ZERO,
    Algebra,
    Call,
    Expr,
    Name,
    Number,
    Product,
    Sum,
    costate_name,
    difference,
    evaluate,
    functions_of,
    multiplier_name,
    names_in,
    show,
    walk,
)
from epicontrol._language._parser import Parsed, parse
from epicontrol._language._tokens import ExpressionError
from epicontrol._language._toml import encoding_doubts, inline, read_document, read_value

__all__ = [
    "FLOATS", "ZERO", "Algebra", "Call", "Document", "Expr", "ExpressionError", "Name", "Number", "Parsed", "Product",
    "Sum", "Tidier", "costate_name", "difference", "encoding_doubts", "evaluate", "functions_of", "inline",
    "multiplier_name", "names_in", "parse", "read_document", "read_value", "show", "to_text", "walk",
]  # fmt: skip

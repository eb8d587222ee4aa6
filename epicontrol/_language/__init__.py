"""This folder turns bytes into trees. It reads TOML and tables, tidies the document, and parses expressions."""

from epicontrol._language._document import Tidier, to_text
from epicontrol._language._entries import RESERVED, Document
from epicontrol._language._expression import (
    COMPARISONS,
    FLOATS,
    GUARD,
    ROUNDINGS,
    UNRESERVED,
    ZERO,
    Algebra,
    Call,
    Expr,
    Name,
    Number,
    Product,
    Sum,
    as_if,
    calls_in,
    costate_name,
    deciding,
    difference,
    evaluate,
    functions_of,
    multiplier_name,
    names_in,
    negative,
    plus,
    quotient,
    show,
    times,
    unguarded,
    walk,
    with_parts,
)
from epicontrol._language._guards import GUARD_FORM, guarded_quantities, with_guards
from epicontrol._language._indices import (
    as_index,
    label_in,
    listed_names,
    reindexed,
    split_name,
    sum_parts,
    summed,
    with_indices,
)
from epicontrol._language._lines import Lines
from epicontrol._language._observations import BY_START, NEGATIVE_BINOMIAL, NORMAL, PER_COLUMN, POISSON, SINCE_LAST_ROW
from epicontrol._language._parser import Parsed, parse
from epicontrol._language._sources import Files, labels_of
from epicontrol._language._tables import MONTH, WEEK, TableError, read_columns
from epicontrol._language._templates import commented, starter, to_complete
from epicontrol._language._tokens import END_TIMES, ExpressionError
from epicontrol._language._toml import encoding_doubts, inline, read_document, read_value

__all__ = [
    "BY_START", "COMPARISONS", "END_TIMES", "FLOATS", "GUARD", "GUARD_FORM", "MONTH", "NEGATIVE_BINOMIAL", "NORMAL",
    "PER_COLUMN", "POISSON", "RESERVED", "ROUNDINGS", "SINCE_LAST_ROW", "UNRESERVED", "WEEK", "ZERO", "Algebra", "Call",
    "Document", "Expr", "ExpressionError", "Files", "Lines", "Name", "Number", "Parsed", "Product", "Sum", "TableError",
    "Tidier", "as_if", "as_index", "calls_in", "commented", "costate_name", "deciding", "difference", "encoding_doubts",
    "evaluate", "functions_of", "guarded_quantities", "inline", "label_in", "labels_of", "listed_names",
    "multiplier_name", "names_in", "negative", "parse", "plus", "quotient", "read_columns", "read_document",
    "read_value", "reindexed", "show", "split_name", "starter", "sum_parts", "summed", "times", "to_complete",
    "to_text", "unguarded", "walk", "with_guards", "with_indices", "with_parts",
]  # fmt: skip

"""Users' tables, as people save them: CSV, TSV and Excel workbooks."""

from epicontrol._language._tables._cells import TableError
from epicontrol._language._tables._columns import read_columns
from epicontrol._language._tables._labelled import Axis, read_labels, read_values
from epicontrol._language._tables._request import Request
from epicontrol._language._tables._series import Series, read_counts, read_series
from epicontrol._language._tables._table import NoColumn

__all__ = [
    "Axis", "NoColumn", "Request", "Series", "TableError", "read_columns", "read_counts", "read_labels", "read_series",
    "read_values",
]  # fmt: skip

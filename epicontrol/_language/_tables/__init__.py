"""Read users' tables as people save them: CSV, TSV and Excel workbooks."""

from epicontrol._language._tables._cells import TableError
from epicontrol._language._tables._columns import read_columns
from epicontrol._language._tables._counts import Counts, read_counts, read_line_list
from epicontrol._language._tables._dates import MONTH, ORDERS, WEEK
from epicontrol._language._tables._labelled import read_labels, read_values
from epicontrol._language._tables._labels import Axis
from epicontrol._language._tables._request import NoRow, Request
from epicontrol._language._tables._series import TimeSeries, read_series
from epicontrol._language._tables._table import NoColumn
from epicontrol._language._tables._times import EPIDEMIOLOGICAL, ISO

__all__ = [
    "EPIDEMIOLOGICAL", "ISO", "MONTH", "ORDERS", "WEEK", "Axis", "Counts", "NoColumn", "NoRow", "Request", "TableError",
    "TimeSeries", "read_columns", "read_counts", "read_labels", "read_line_list", "read_series", "read_values",
]  # fmt: skip

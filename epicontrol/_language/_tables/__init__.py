"""Users' tables, as people save them: CSV, TSV and Excel workbooks."""

from epicontrol._language._tables._cells import TableError
from epicontrol._language._tables._labelled import Axis, read_labels, read_values
from epicontrol._language._tables._request import Request
from epicontrol._language._tables._series import read_series

__all__ = ["Axis", "Request", "TableError", "read_labels", "read_series", "read_values"]

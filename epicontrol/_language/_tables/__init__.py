"""Users' tables, as people save them: CSV, TSV and Excel workbooks."""

from epicontrol._language._tables._cells import TableError
from epicontrol._language._tables._series import Request, Series, read_series

__all__ = ["Request", "Series", "TableError", "read_series"]

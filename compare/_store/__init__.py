"""Write folders and encode their files. This code knows plain data, not results."""

from compare._store._folder import Folder, PathLike, claim, slug
from compare._store._formats import RESULT_FORMAT, as_csv, as_json, header, versions

__all__ = ["RESULT_FORMAT", "Folder", "PathLike", "as_csv", "as_json", "claim", "header", "slug", "versions"]

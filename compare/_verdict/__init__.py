"""Run the methods, settle their differences, and judge. The result is a `Comparison`, which can be drawn and saved."""

from typing import TYPE_CHECKING

from compare._verdict._methods import DEFAULT_METHODS, METHODS, quickest_first
from compare._verdict._settings import Settings
from epicontrol._base import lazy_attributes

if TYPE_CHECKING:
    from compare._verdict._codec import decode_problem, encode_comparison, encode_problem
    from compare._verdict._comparison import Comparison, decode_comparison
    from compare._verdict._findings import caveats, converged, reasons, shortfall, written
    from compare._verdict._judgement import AGREE, DISAGREE, UNCONFIRMED
    from compare._verdict._run import Interrupted, compared, compared_as, refused, run
    from compare._verdict._shown import (
        TONES,
        evidence,
        no_control,
        overlaid,
        pictures,
        profiles,
        remarks,
        summary,
        uncontrolled_cell,
    )
    from compare._verdict._stored import comparison_names, save_comparisons, trajectory_csv
else:
    __getattr__ = lazy_attributes(
        __name__,
        _codec="decode_problem encode_comparison encode_problem",
        _comparison="Comparison decode_comparison",
        _findings="caveats converged reasons shortfall written",
        _judgement="AGREE DISAGREE UNCONFIRMED",
        _run="Interrupted compared compared_as refused run",
        _shown="TONES evidence no_control overlaid pictures profiles remarks summary uncontrolled_cell",
        _stored="comparison_names trajectory_csv save_comparisons",
    )

__all__ = [
    "AGREE", "DEFAULT_METHODS", "DISAGREE", "METHODS", "TONES", "UNCONFIRMED", "Comparison", "Interrupted", "Settings",
    "caveats", "compared", "compared_as", "comparison_names", "converged", "decode_comparison", "decode_problem",
    "encode_comparison", "encode_problem", "evidence", "no_control", "overlaid", "pictures", "profiles",
    "quickest_first", "reasons", "refused", "remarks", "run", "save_comparisons", "shortfall", "summary",
    "trajectory_csv", "uncontrolled_cell", "written",
]  # fmt: skip

"""An expression has a value, or a cause for having none."""

import math
from collections.abc import Mapping

from epicontrol._base import quoted
from epicontrol._language import Expr, evaluate, show

_TOO_LARGE = "is beyond the limit of 1.8e308 for a number"


def value_or_cause(expr: Expr, values: Mapping[str, float]) -> float | str:
    """Return the value, or say why there is none. A NaN among `values` stands for an unknown, and is passed on."""
    try:
        value: float = evaluate(expr, values)
    except ZeroDivisionError:
        cause = "has a division by zero"
    except OverflowError:
        cause = _TOO_LARGE
    except ValueError:
        cause = "takes a logarithm, root or power of a number for which it is not defined"
    else:
        if math.isfinite(value) or (math.isnan(value) and any(map(math.isnan, values.values()))):
            return value
        cause = _TOO_LARGE
    return f"{quoted(show(expr))} {cause}"

"""There are two routes to IPOPT. This module chooses one, and says which copy of IPOPT is at its end."""

import ctypes
import re
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import casadi
from threadpoolctl import ThreadpoolController

from epicontrol._base import ProblemError

_WHEEL = Path(casadi.__file__).resolve().parent


def choose_route(ipopt: str | None) -> str:
    if ipopt not in (None, "cyipopt", "bundled"):
        raise ProblemError(f"ipopt must be 'cyipopt' or 'bundled', not {ipopt!r}")
    if ipopt == "cyipopt" and not cyipopt():
        raise ProblemError('cyipopt is not installed; use the bundled IPOPT, or run: pip install ".[cyipopt]"')
    return ipopt or ("cyipopt" if cyipopt() else "bundled")


@cache
def cyipopt() -> Any:
    """Return the module, or None if it does not load."""
    with suppress(ImportError, OSError):
        return import_module("cyipopt")
    return None


def load_bundled_ipopt() -> None:
    """On Windows, load CasADi's plugin for IPOPT by its full path, so that CasADi need not search for it.

    CasADi's own search fails if the path has a letter outside ASCII, as it does for a user named José.
    """
    if sys.platform == "win32":
        with suppress(OSError):  # A CasADi that is not from a wheel keeps its plugins elsewhere.
            ctypes.WinDLL(str(_WHEEL / "libcasadi_nlpsol_ipopt.dll"))


@cache
def describe_route(route: str) -> str:
    """Ask only after a solve. Where two copies of IPOPT have one name, the first to be loaded serves both routes."""
    loaded = _LoadedCopies().paths
    foreign = [path for path in loaded if _WHEEL not in path.parents]
    bundled = f"IPOPT{_bundled_version()} bundled with CasADi {casadi.__version__}"
    if route == "bundled":
        displaced = foreign and foreign == loaded
        return (
            f"IPOPT of {foreign[0].name}, not CasADi's own, through CasADi {casadi.__version__}"
            if displaced
            else bundled
        )
    copy = bundled if loaded and not foreign else f"IPOPT {'.'.join(map(str, cyipopt().IPOPT_VERSION))}"
    return f"{copy} through cyipopt {cyipopt().__version__}"


def _bundled_version() -> str:
    """CasADi does not report it, but its wheel has IPOPT's header."""
    with suppress(OSError, IndexError):
        header = (_WHEEL / "include" / "coin-or" / "IpoptConfig.h").read_text(encoding="utf-8")
        return "".join(re.findall(r'IPOPT_VERSION( )"([\d.]+)"', header)[0])
    return ""


class _LoadedCopies(ThreadpoolController):  # type: ignore[misc]
    """threadpoolctl can list the libraries of a process on every system, and passes each to this method."""

    def __init__(self) -> None:
        self.paths: list[Path] = []
        super().__init__()

    def _make_controller_from_path(self, filepath: str) -> None:
        if re.match(r"(lib)?ipopt[-.]", Path(filepath).name.lower()):
            self.paths.append(Path(filepath).resolve())

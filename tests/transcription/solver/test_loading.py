"""On Windows, IPOPT is loaded by its full path before CasADi looks for it."""

import ctypes
from pathlib import Path
from types import SimpleNamespace

import casadi
import pytest
from support import scalar

import transcription
from transcription._solver import _routes


@pytest.fixture
def windows(monkeypatch):
    _routes.load_bundled_ipopt()  # On a real Windows, the imitation must not keep IPOPT from loading.
    monkeypatch.setattr(_routes, "sys", SimpleNamespace(platform="win32"))


def test_the_plugin_is_loaded_before_casadi_needs_it(windows, monkeypatch):
    events, nlpsol = [], casadi.nlpsol

    def noted_nlpsol(*arguments):
        events.append("nlpsol")
        return nlpsol(*arguments)

    monkeypatch.setattr(ctypes, "WinDLL", events.append, raising=False)
    monkeypatch.setattr(casadi, "nlpsol", noted_nlpsol)
    transcription.solve(scalar("u", "x^2 + 1.25*u^2"), ipopt="bundled")
    plugin = Path(casadi.__file__).resolve().with_name("libcasadi_nlpsol_ipopt.dll")
    assert events[:2] == [str(plugin), "nlpsol"]


def test_a_casadi_with_its_plugin_elsewhere_finds_it_itself(windows, monkeypatch):
    def absent(path):
        raise FileNotFoundError(path)

    monkeypatch.setattr(ctypes, "WinDLL", absent, raising=False)
    assert transcription.solve(scalar("u", "x^2 + 1.75*u^2"), ipopt="bundled").status == "converged"

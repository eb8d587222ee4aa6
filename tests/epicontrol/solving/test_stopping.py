"""Each reason to stop refining, on both sides of its boundary."""

import re
from dataclasses import replace

import pytest

from epicontrol import Solution
from epicontrol._base import Stop
from epicontrol._simulation import Replay
from epicontrol._solving import Round, concluded, reason_to_stop

TOL = 1e-6
PASSED = Replay(None, "", objective=1, gap=0, violation=0)
MISSED = replace(PASSED, stop=Stop.VIOLATION, fault="a constraint is exceeded")
NEGATIVE = replace(PASSED, stop=Stop.MODEL, fault="S turns negative")


def errors(*values):
    return [Round(value) for value in values]


@pytest.mark.parametrize(
    ("rounds", "reason"),
    [
        ([Round(TOL, PASSED)], Stop.ACCURATE),
        ([Round(1.01 * TOL, PASSED)], None),
        ([Round(TOL)], None),
        ([Round(TOL, MISSED)], None),
        ([Round(1, NEGATIVE)], Stop.MODEL),
        ([Round(1), Round(0.1, settled=False)], Stop.UNSETTLED),
        ([Round(1, settled=False)], None),
        (errors(1, 0.9, 0.8, 0.51), Stop.STALLED),
        (errors(1, 0.9, 0.8, 0.49), None),
        (errors(1, 1, 1), None),
        (errors(9, 1, 1, 1, 1), Stop.STALLED),
        (errors(*[TOL] * 15), None),
        (errors(*[TOL] * 16), Stop.ROUNDS),
        ([*errors(2e-6, 2e-6, 2e-6), Round(1e-3, MISSED)], None),
        ([Round(1e-3, MISSED), *errors(1e-3, 1e-3, 1e-3)], Stop.STALLED),
    ],
)
def test_the_reason(rounds, reason):
    assert reason_to_stop(rounds, TOL) == reason


def test_a_replay_raises_the_error_to_what_it_shows():
    replayed = replace(PASSED, gap=0.2)
    assert Round(TOL).with_replay(replayed) == (pytest.approx(0.3), replayed, True)


@pytest.mark.parametrize(
    ("error", "replayed", "status", "message"),
    [
        (TOL, PASSED, "converged", "9 steps$"),
        (1.01 * TOL, PASSED, "failed", "did not reach tol.* on 9 steps, and refining no longer helps"),
        (float("nan"), PASSED, "failed", "did not reach tol"),
        (TOL, MISSED, "failed", "a constraint is exceeded"),
        (1, NEGATIVE, "failed", "S turns negative"),
    ],
)
def test_the_conclusion(error, replayed, status, message):
    found = concluded(Solution(method="sweep", status="", message=""), "9 steps", error, replayed, Stop.STALLED, TOL)
    assert (found.status, found.error_estimate) == (status, pytest.approx(error, nan_ok=True))
    assert re.match(message, found.message)

"""Each verdict, on both sides of its boundary. The numbers are exact in binary, so the boundary itself is tested."""

from dataclasses import replace
from itertools import permutations

import pytest

from compare._verdict._judgement import Standard, judge, with_best_effort
from epicontrol import Solution
from epicontrol._base import Stop

TOL = 2.0**-20
STEP = 1024 * TOL  # `tol` of an objective of 1024
HAIR = STEP / 1024


def done(objective, method="direct"):
    return Solution(method=method, status="converged", message="", objective=objective, error_estimate=TOL / 2)


def unfinished(replayed, error=1e-2, violation=None, status="failed", stop=Stop.STALLED):
    evidence = {"replayed_objective": replayed, "error_estimate": error, "constraint_violation": violation}
    return Solution(method="sweep", status=status, message="", objective=0.0, _stop=stop, **evidence)


def verdict(*solutions, sign=1, size=1024.0):
    """It must not depend on the order."""
    (found,) = {judge(order, Standard(sign, size, TOL)).verdict for order in permutations(solutions)}
    return found


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("apart", "expected"), [(0, "agree"), (STEP, "agree"), (STEP + HAIR, "disagree")])
def test_agree_means_within_tol(sign, side, apart, expected):
    assert verdict(done(side * 1024.0), done(side * (1024 - apart)), sign=sign) == expected


def test_the_outermost_of_three_decide():
    assert verdict(done(1024.0), done(1024 - STEP / 2), done(1024 - STEP)) == "agree"
    assert verdict(done(1024.0), done(1024 - 0.75 * STEP), done(1024 - 1.5 * STEP)) == "disagree"


def test_the_gap_is_relative_to_the_objective_or_to_its_size_if_that_is_larger():
    assert judge([done(-8.0), done(-6.0)], Standard(1, 4.0, TOL)) == ("disagree", 1 / 4, ())
    assert judge([done(0.0), done(STEP)], Standard(1, 1024.0, TOL)) == ("agree", TOL, ())
    assert verdict(done(0.0), done(STEP + HAIR)) == "disagree"


def test_one_answer_is_unconfirmed_even_if_an_unfinished_one_matches_it():
    assert judge([done(1024.0)], Standard(1, 1024.0, TOL)) == ("unconfirmed", None, ())
    assert verdict(done(1024.0), unfinished(1024.0)) == "unconfirmed"
    assert verdict(done(1024.0), unfinished(None, status="not-applicable")) == "unconfirmed"


def test_no_answer_is_failed():
    assert judge([unfinished(1.0), unfinished(1.0)], Standard(1, 0.0, TOL)) == ("failed", None, ())


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("lead", "overturned"), [(-500 * STEP, False), (100 * STEP, False), (100 * STEP + HAIR, True)])
def test_an_unfinished_control_that_is_clearly_better_overturns_the_answer(sign, lead, overturned):
    better = unfinished(1024 - sign * lead)
    assert verdict(done(1024.0), better, sign=sign) == ("disagree" if overturned else "unconfirmed")
    assert verdict(done(1024.0), done(1024.0), better, sign=sign) == ("disagree" if overturned else "agree")


def test_it_must_be_better_than_every_answer_and_is_then_named():
    answers, standard = [done(1024.0), done(512.0)], Standard(1, 1024.0, TOL)
    assert judge([*answers, unfinished(600.0)], standard).notes == ()
    note = "sweep did not converge, yet its control does better: 256.5"
    assert judge([*answers, unfinished(256.5)], standard) == ("disagree", 1 / 2, (note,))


@pytest.mark.parametrize(
    ("evidence", "expected"),
    [
        ({"violation": 10 * TOL}, "disagree"),
        ({"violation": 10.01 * TOL}, "unconfirmed"),
        ({"error": 1.01 * TOL}, "disagree"),
        ({"stop": Stop.MODEL}, "unconfirmed"),
        ({"stop": Stop.CONTRADICTED}, "unconfirmed"),
    ],
)
def test_a_control_that_breaks_a_constraint_or_the_model_overturns_nothing(evidence, expected):
    assert verdict(done(1024.0), unfinished(1.0, **evidence)) == expected


def test_a_method_is_behind_once_it_trails_by_more_than_tol():
    standard = Standard(1, 1024.0, TOL)
    assert not standard.beats(done(1024 - STEP), done(1024.0))
    assert standard.beats(done(1024 - STEP - HAIR), done(1024.0))


def missed(objective, error, violation=None):
    return replace(unfinished(objective, error, violation), objective=objective)


def accepted(*solutions):
    found = with_best_effort({solution.method: solution for solution in solutions}, Standard(1, 1024.0, TOL))
    return [solution for solution in found.values() if solution.status == "converged"]


@pytest.mark.parametrize(
    ("error", "violation", "count"), [(1e-3, 0, 1), (1.01e-3, 0, 0), (1e-5, 1e-3, 1), (1e-5, 1.01e-3, 0)]
)
def test_an_answer_that_missed_tol_is_accepted_up_to_a_thousandth(error, violation, count):
    found = accepted(missed(1024.0, error, violation))
    assert [solution.error_estimate for solution in found] == [max(error, violation)] * count


@pytest.mark.parametrize("stop", [Stop.CONTRADICTED, Stop.MODEL, Stop.UNMET, Stop.INFEASIBLE, Stop.ERROR])
def test_an_answer_that_failed_for_more_than_its_accuracy_is_never_accepted(stop):
    assert accepted(replace(missed(1024.0, 1e-5), _stop=stop)) == []


def test_it_replaces_an_answer_within_tol_only_if_it_is_clearly_better():
    assert [s.method for s in accepted(done(1024.0), missed(1024 - 100 * STEP, 1e-4))] == ["direct"]
    (better,) = accepted(done(1024.0), missed(1024 - 100 * STEP - HAIR, 1e-4))
    assert (better.method, better.local_optima) == ("sweep", (1024.0,))

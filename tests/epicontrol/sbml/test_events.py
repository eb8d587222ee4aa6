"""Events fire as in libRoadRunner, also after their parameters are changed."""

import math
import random
import re
from itertools import product

import pytest
from pytest import approx
from sbml_models import END, changed, decay, event, final, imported, initial, reference, rule, saved, species

from epicontrol import ProblemError, load, simulate

DAYS = [-1, 0, 3, 6, END, 12]
EFFECTS = {"a parameter": {"k": "0.3"}, "a species": {"X": "X/2 + time"}}


def assert_follows(edits, first, changes, **options):
    """The model is imported once with the first values. libRoadRunner gets a new file for each change."""
    problem = imported(decay(*edits, **options, **first))
    for change in [{}, *changes]:
        expected = reference(decay(*edits, **options, **first | change))
        assert final(problem, **change) == approx(expected, rel=1e-6), change


@pytest.mark.parametrize("effect", EFFECTS)
@pytest.mark.parametrize("armed", [True, False])
@pytest.mark.parametrize("sign", [">", ">="])
def test_the_day_of_an_event_can_move_from_and_to_the_start(sign, armed, effect):
    days = [day for day in DAYS if (sign, day, effect) != (">", END, "a species")]
    edits = [event(f"time {sign} day", armed=armed, **EFFECTS[effect])]
    assert_follows(edits, {"day": 0}, [{"day": day} for day in days])


def test_an_event_just_after_the_last_day_is_announced():
    problem = imported(decay(event("time > day", X="X/2"), day=END))
    assert any("`time > T` comes just after T" in note for note in problem.warnings)


@pytest.mark.parametrize("effect", EFFECTS)
@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize("condition", ["flag > 0", "flag == 1", "flag", "!(flag < 1)"])
def test_a_flag_turns_an_event_on_and_off(condition, flag, effect):
    problem = imported(decay(event(f"time >= 5 && {condition}", **EFFECTS[effect]), flag=flag))
    assert final(problem, flag=0) == approx(100 / math.e, rel=1e-6)
    assert final(problem, flag=1) == approx(reference(decay(event("time >= 5", **EFFECTS[effect]))), rel=1e-6)


@pytest.mark.parametrize(("opens", "closes"), list(product([">", ">="], ["<", "<="])))
def test_a_window_fires_unless_it_is_empty(opens, closes):
    edits = [event(f"time {opens} on && time {closes} off", k="0")]
    windows = [(5, 7), (7, 5), (-2, 0), (-2, 3), (0, 0), (-3, -1)]
    assert_follows(edits, {"on": 5, "off": 5}, [{"on": on, "off": off} for on, off in windows])


def test_an_event_that_can_never_fire_leaves_its_target_a_parameter():
    problem = imported(decay(event("time >= 5 && time < 5", k="0"), initial("X", "1000*k")))
    assert "the event campaign never fires, and is left out" in problem.warnings
    assert final(problem, k=0.2) == approx(200 * math.exp(-2), rel=1e-6)


@pytest.mark.parametrize("effect", EFFECTS)
@pytest.mark.parametrize("early", [True, False])
@pytest.mark.parametrize("persistent", [True, False])
def test_a_delay_can_be_changed(persistent, early, effect):
    edits = [event("time >= 2 && time < 6", "lag", persistent=persistent, early=early, **EFFECTS[effect])]
    assert_follows(edits, {"lag": 0}, [{"lag": lag} for lag in (3, 5, 8, 9)])


@pytest.mark.parametrize("effect", ["k", "X"])
def test_two_events_can_pass_each_other(effect):
    edits = [
        event("time >= start", name="lockdown", **{effect: "0.02" if effect == "k" else "X/2"}),
        event("time >= stop", name="release", armed=False, **{effect: "0.2" if effect == "k" else "X + 9"}),
    ]
    days = [(7, 3), (0, 4), (4, 0), (12, 3), (-1, 2)]
    assert_follows(edits, {"start": 3, "stop": 7}, [{"start": start, "stop": stop} for start, stop in days])


@pytest.mark.parametrize("early", [True, False])
@pytest.mark.parametrize("priorities", [("1", "2"), ("2", "1")])
def test_events_that_meet_follow_their_priorities(priorities, early):
    edits = [
        event("time >= one", name="halve", priority=priorities[0], early=early, X="X/2", k="0.2"),
        event("time >= two", name="arrive", priority=priorities[1], early=early, X="X + 9", k="0.3"),
    ]
    assert_follows(edits, {"one": 4, "two": 4}, [{"one": 2}, {"one": 6}, {"one": 0, "two": -1}])


def test_events_that_come_to_meet_without_priorities_follow_the_file():
    edits = [event("time >= one", name="a", early=False, X="X/2"), event("time >= two", name="b", early=False, X="X/4")]
    problem = imported(decay(*edits, one=2, two=4))
    assert final(problem, one=0.1 + 0.2, two=0.3) == approx(100 / math.e / 8, rel=1e-6)
    with pytest.raises(ProblemError, match="event a: changes `X` just when b uses it"):
        imported(decay(*edits, one=4, two=4))


def test_many_events_on_one_parameter_can_all_move():
    edits = [event(f"time >= d{i}", name=f"e{i}", armed=False, k=f"{i}/100") for i in range(12)]
    assert_follows(edits, {f"d{i}": (i + 1) / 2 for i in range(12)}, [{"d3": 9.3}])


@pytest.mark.parametrize("alias", ["time", "time + 2020", "(time - day)/7", "-2*time", "day - time"])
def test_a_trigger_may_use_another_name_for_time(alias):
    sign = "<=" if "-2" in alias or "day -" in alias else ">="
    threshold = alias.replace("time", "4.25").replace("day", "1")
    edits = [rule("Assignment", "T", alias), event(f"T {sign} {threshold}", k="0.3")]
    assert_follows(edits, {"T": 0, "day": 1}, [{"day": 3}])


def test_a_trigger_may_use_a_named_condition():
    edits = [rule("Assignment", "begun", "time >= day"), event("begun && k > 0", X="X/2")]
    assert_follows(edits, {"begun": 0, "day": 3}, [{"day": 12}, {"k": -0.1}])


INHABITANTS = {
    "a rate rule": [species("Y", InitialConcentration=7), rule("Rate", "Y", "1")],
    "a boundary species": [species("Y", InitialConcentration=7, BoundaryCondition=True)],
    "an amount": [species("Y", InitialAmount=7, HasOnlySubstanceUnits=True)],
    "a growing size": [species("Y", InitialConcentration=7), rule("Rate", "c", "0.1")],
}


@pytest.mark.parametrize("values", [{"c": "2*c"}, {"c": "3"}, {"c": "3", "X": "X + 5"}], ids=str)
@pytest.mark.parametrize("inhabitant", INHABITANTS)
def test_an_event_that_resizes_a_compartment_keeps_the_amounts(inhabitant, values):
    edits = [*INHABITANTS[inhabitant], event("time >= day", **values)]
    assert_follows(edits, {"day": 5}, [{"day": 0}, {"day": END}], law="0.1*k*X*Y")


@pytest.mark.parametrize("size", ["2*k", "piecewise(1, time < 5, 2)"])
def test_a_size_that_jumps_through_a_rule_is_refused(size):
    edits = [changed("X", BoundaryCondition=True), rule("Rate", "X", "1"), rule("Assignment", "c", size)]
    with pytest.raises(ProblemError, match="species X: is a concentration in `c`, whose size"):
        imported(decay(*edits, event("time >= 5", k="1")))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (event("time > 3", "X", k="0"), "its delay depends on `X`, which changes"),
        (event("time > 3", "-1", k="0"), "its delay is negative"),
        (event("time*time > 3", k="0"), "its trigger `t*t > 3` is not of the form `time > T`"),
    ],
)
def test_an_event_at_an_unknown_time_is_refused(edit, message):
    with pytest.raises(ProblemError, match=re.escape(message)):
        imported(decay(edit))


def test_an_event_without_an_id_does_not_replace_another():
    edits = [event("time >= 2", name="", X="X/2"), event("time >= 4", name="event_1", X="X/2")]
    assert final(imported(decay(*edits))) == approx(25 / math.e, rel=1e-6)


def test_events_that_meet_see_the_values_from_before_if_they_take_them_at_the_trigger():
    edits = [event("time >= 5", name="a", X="X/2"), event("time >= 5", name="b", k="X/500")]
    assert_follows(edits, {}, [])


def test_a_parameter_that_sets_a_priority_is_removed():
    edits = [event("time >= 5", name="a", priority="rank", X="9"), event("time >= 5", name="b", priority="1", X="X/2")]
    problem = imported(decay(*edits, rank=0))
    assert final(problem) == approx(9 * math.exp(-0.5), rel=1e-6)
    assert "rank" not in problem.parameters
    assert any("`rank` is removed" in note for note in problem.warnings)


def test_a_parameter_that_could_turn_time_round_is_removed_everywhere():
    edits = [initial("speed", "2*half"), event("speed*time >= dose", k="speed/10")]
    assert_follows(edits, {"speed": 0, "half": 1, "dose": 4}, [{"dose": 9}])
    assert imported(decay(*edits, speed=0, half=1, dose=4)).parameters.keys() == {"c", "dose"}


def test_too_many_events_that_build_on_each_other_lose_their_parameters():
    edits = [event(f"time >= d{i}", name=f"e{i}", early=False, X="X/2") for i in range(16)]
    problem = imported(decay(*edits, **{f"d{i}": (i + 1) / 2 for i in range(16)}))
    assert final(problem) == approx(100 / math.e / 2**16, rel=1e-6)
    assert list(problem.parameters) == ["c", "k"]
    assert any("`d15` is removed and written as 8" in note for note in problem.warnings)


def test_a_threshold_that_a_species_cannot_reach_is_removed():
    problem = imported(decay(law="piecewise(0, X < cutoff, k*X)", cutoff=0))
    assert final(problem) == approx(100 / math.e, rel=1e-6)
    with pytest.raises(ProblemError, match="there is no parameter or state `cutoff`"):
        problem.replace(cutoff=50)


def test_a_new_file_says_when_a_parameter_that_was_set_is_idle(cli):
    result = cli("new", "plan.toml", "--from", saved(decay(idle=1, other=1)), "--set", "idle=2")
    assert "parameters.idle: nothing uses" in result.err
    assert "other" not in result.err


def test_a_new_file_keeps_the_flag_of_an_event(cli):
    model = saved(decay(event("time >= 5 && flag > 0", k="0"), flag=1))
    assert cli("new", "plan.toml", "--from", model, "--set", "flag=0", "--set", f"horizon={END}").status == 0
    assert simulate(load("plan.toml")).states["X"][-1] == approx(100 / math.e, rel=1e-6)
    assert final(load("plan.toml"), flag=1) == approx(100 * math.exp(-0.5), rel=1e-6)


def random_event(draw, index, sign):
    """Each event has a priority of its own, so that SBML defines the outcome when two meet."""
    bounds = ["a", "b", "d", "a + 2", "0", "4"]
    conditions = [f"time {sign} {draw.choice(bounds)}" for _ in range(draw.choice([0, 1, 1, 1, 2]))]
    conditions += draw.sample([f"time < {draw.choice(bounds)}", "flag > 0", "a < b"], draw.choice([0, 0, 1, 2]))
    effect = draw.choice([{"k": f"0.{index + 2}"}, {"k": "k/2"}, {"X": "X/2 + 10*k"}, {"X": "X + 9", "k": "0.05"}])
    options = {"armed": draw.random() < 0.5, "early": draw.random() < 0.5, "priority": str(draw.random())}
    return event(" && ".join(conditions) or "true", name=f"e{index}", **options, **effect)


def random_values(draw):
    return {name: draw.choice([-1, 0, 2, 4, 6, 12]) for name in "abd"} | {"flag": draw.choice([0, 1])}


@pytest.mark.parametrize("seed", range(25))
def test_random_events_follow_random_changes(seed):
    draw = random.Random(seed)
    sign = draw.choice([">", ">="])
    edits = [random_event(draw, index, sign) for index in range(draw.choice([1, 2, 3]))]
    first = {"a": 2, "b": 4, "d": 4, "flag": draw.choice([0, 1])}
    problem = imported(decay(*edits, **first))
    for _ in range(4):
        change = random_values(draw)
        assert final(problem, **change) == approx(reference(decay(*edits, **first | change)), rel=1e-6), change

"""These functions write small SBML models, and run them here and in libRoadRunner."""

from pathlib import Path

from support import need

from epicontrol import load, simulate

END = 10


def add(create, **values):
    import libsbml

    element = create()
    for key, value in values.items():
        getattr(element, f"set{key}")(libsbml.parseL3Formula(value) if key == "Math" else value)
    return element


def rule(kind, variable, formula):
    return lambda model: add(getattr(model, f"create{kind}Rule"), Variable=variable, Math=formula)


def changed(name, **values):
    return lambda model: add(lambda: model.getElementBySId(name), **values)


def saved(text, encoding="utf-8"):
    Path("model.xml").write_text(text, encoding=encoding)
    return "model.xml"


def event(trigger, delay=None, name="campaign", *, armed=True, persistent=True, early=True, priority=None, **values):
    """An `armed` event may fire at the start, and an `early` one takes its values when it is triggered."""

    def edit(model):
        made = add(model.createEvent, Id=name, UseValuesFromTriggerTime=early)
        add(made.createTrigger, Math=trigger, InitialValue=not armed, Persistent=persistent)
        if delay:
            add(made.createDelay, Math=delay)
        if priority:
            add(made.createPriority, Math=priority)
        for variable, formula in values.items():
            add(made.createEventAssignment, Variable=variable, Math=formula)

    return edit


def initial(symbol, formula):
    return lambda model: add(model.createInitialAssignment, Symbol=symbol, Math=formula)


def species(name, **values):
    plain = {"HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
    return lambda model: add(model.createSpecies, Id=name, Compartment="c", **plain | values)


def decay(*edits, law="k*X", level=(3, 2), **parameters):
    """X starts at 100 in the compartment c of size 1, and the reaction R removes it, with k = 0.1."""
    import libsbml

    document = libsbml.SBMLDocument(*level)
    model = add(document.createModel, Id="decay")
    add(model.createCompartment, Id="c", Size=1, SpatialDimensions=3, Constant=False)
    species("X", InitialAmount=100)(model)
    for name, value in ({"k": 0.1} | parameters).items():
        add(model.createParameter, Id=name, Value=value, Constant=False)
    reaction = add(model.createReaction, Id="R", Reversible=False, Fast=False)
    add(reaction.createReactant, Species="X", Stoichiometry=1, Constant=True)
    add(reaction.createKineticLaw, Math=law)
    for edit in edits:
        edit(model)
    return libsbml.writeSBMLToString(document)


def imported(text):
    return load(saved(text))


def final(problem, state="X", **changes):
    return simulate(problem.replace(changes, horizon=END)).states[state][-1]


def reference(text, symbol="[X]"):
    """libRoadRunner gives this value at the end. It stops at every half day, so that it misses no window."""
    need("roadrunner")
    from roadrunner import RoadRunner

    runner = RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-12
    runner.integrator.maximum_time_step = 0.1
    runner.simulate(0, END, 2 * END + 1)
    return runner[symbol]

"""Draw the sidebar, where a problem is chosen and edited."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import PureWindowsPath
from typing import TypeVar

import streamlit as st

from epicontrol import Problem, catalog
from epicontrol._base import one_line
from epicontrol._language import Files, read_value, starter
from epicontrol._problem import as_typed, from_bytes, spec_of
from epicontrol._spec import Spec

Value = TypeVar("Value")
memory = st.session_state


def literal(text: str) -> str:
    """Escape a widget's label, which is always Markdown. Among plain words, only a leading _ can start emphasis."""
    plain = re.fullmatch(r"[^\W_][\w ,()]*", text) and " _" not in text and "(_" not in text
    return text if plain else re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", text)


def labelled(spec: Spec, name: str) -> str:
    """Return a label such as "Condom use (u1)". A family has a label only if all its members share it."""
    members = spec.annotations.families[name].members if name in spec.annotations.families else [name]
    labels = set()
    for member in members:
        declared = spec.controls.get(member) or spec.states.get(member) or spec.parameters.get(member)
        labels.add(one_line(declared.label) if declared else "")
    label, *others = labels
    return literal(f"{label} ({name})" if label and not others else name)


def remembered(widget: Callable[..., Value], key: str, label: str, default: Value) -> Value:
    """Show a field that follows `default` until it is edited, and then keeps the edit.

    Streamlit alone forgets a field that one run leaves out, as after a mistake further up.
    """
    fields = memory.setdefault("fields", {})
    last, last_default = fields.get(key, (default, default))
    present = memory.get(key, last)
    wanted = default if present == last_default else present
    if key not in memory or wanted != present:
        memory[key] = wanted
    value = widget(label, key=key)
    fields[key] = (value, default)
    return value


def uploaded_tables() -> Files:
    """Ask for tables. A `file` is looked for among them by the last part of its path, and never on this computer."""
    uploads = st.file_uploader("Tables that the file names, if any", accept_multiple_files=True, key="tables")

    def table(name: str) -> bytes:
        for upload in uploads:
            if upload.name.casefold() == PureWindowsPath(name).name.casefold():
                return upload.getvalue()
        raise OSError(0, "upload it under Tables")

    return table


def chosen_problem() -> tuple[str, Problem | None]:
    """Let the user choose a problem. Return its origin and the problem, which is None until a file is uploaded."""
    source = st.radio("Model", ["Catalog", "Paste a file", "Upload a file"], horizontal=True)
    if source == "Catalog":
        origin = st.selectbox("Published model", catalog._NAMES)
        problem = catalog._build(origin)
    elif source == "Paste a file":
        text = remembered(partial(st.text_area, height=380), "pasted", "Problem file", starter())
        origin = "pasted"
        problem = from_bytes(text.encode(errors="replace"), origin, files=uploaded_tables())
    else:
        upload = st.file_uploader("Problem file, or SBML")
        if not upload:
            return source, None
        origin = upload.name
        problem = from_bytes(upload.getvalue(), origin, files=uploaded_tables())
    if problem.scenarios:
        scenario = st.selectbox(
            "Scenario", [None, *problem.scenarios], format_func=lambda name: name or "as in the file"
        )
        if scenario is not None:
            problem = problem.scenario(scenario)
    return origin, problem


def edited(origin: str, problem: Problem) -> Problem:
    """Show the problem's fields, and return it with the edits.

    An edit outlasts a change of scenario or of the file, as --set goes after --scenario.
    """
    spec = spec_of(problem)
    prefix = f"{memory.get('resets', 0)}-{origin}"  # Reset changes every key, so that the fields start afresh.
    given = as_typed(problem)
    typed = {"horizon": remembered(st.text_input, f"{prefix}-horizon", "Horizon", given["horizon"])}
    families = spec.bundles(problem.controls)
    if families:
        st.caption("Controls that are on")
    switched_on = []
    for name in families:
        if remembered(st.checkbox, f"{prefix}-on-{name}", labelled(spec, name), default=True):
            switched_on.append(name)
    for title, names in (
        ("Initial values", as_typed(problem, "states")),
        ("Parameters", as_typed(problem, "parameters")),
    ):
        with st.expander(title, expanded=title == "Initial values"):
            for index, name in enumerate(names):
                if index % 2 == 0:
                    columns = st.columns(2, vertical_alignment="bottom")
                with columns[index % 2]:
                    typed[name] = remembered(st.text_input, f"{prefix}-{name}", labelled(spec, name), given[name])
    edits = {name: text for name, text in typed.items() if text != given[name]}
    if edits:
        listed = "; ".join(f"{name} = {text} in place of {given[name]}" for name, text in edits.items())
        st.text(f"Edited, and kept until Reset: {listed}")
    return problem.replace({name: read_value(text) for name, text in edits.items()}).only(*switched_on)

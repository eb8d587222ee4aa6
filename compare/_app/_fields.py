"""The side of the page where a problem is chosen and edited."""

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
    """For a widget's label, which is always Markdown. Among plain words, only a leading _ can start emphasis."""
    plain = re.fullmatch(r"[^\W_][\w ,()]*", text) and " _" not in text and "(_" not in text
    return text if plain else re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", text)


def labelled(spec: Spec, name: str) -> str:
    """As in: Condom use (u1)."""
    members = spec.annotations.families[name].members if name in spec.annotations.families else [name]
    found = (spec.controls.get(it) or spec.states.get(it) or spec.parameters.get(it) for it in members)
    label, *others = {one_line(it.label) if it else "" for it in found}
    return literal(f"{label} ({name})" if label and not others else name)


def remembered(widget: Callable[..., Value], key: str, label: str, default: Value) -> Value:
    """A field that follows `default` until it is edited, and then keeps the edit.

    Streamlit alone forgets a field that one run leaves out, as after a mistake further up.
    """
    fields = memory.setdefault("fields", {})
    last, last_default = fields.get(key, (default, default))
    present = memory.get(key, last)
    wanted = default if present == last_default else present
    if key not in memory or wanted != present:
        memory[key] = wanted
    fields[key] = (value := widget(label, key=key), default)
    return value


def uploaded_tables() -> Files:
    """A `file` is looked for among these by its last part, and never on this computer."""
    uploads = st.file_uploader("Tables that the file names, if any", accept_multiple_files=True, key="tables")

    def table(name: str) -> bytes:
        for upload in uploads:
            if upload.name.casefold() == PureWindowsPath(name).name.casefold():
                return upload.getvalue()
        raise OSError(0, "upload it under Tables")

    return table


def chosen_problem() -> tuple[str, Problem | None]:
    """Where it comes from, and the problem."""
    source = st.radio("Model", ["Catalog", "Paste a file", "Upload a file"], horizontal=True)
    if source == "Catalog":
        origin = st.selectbox("Published model", catalog._NAMES)
        problem = catalog._build(origin)
    elif source == "Paste a file":
        text = remembered(partial(st.text_area, height=380), "pasted", "Problem file", starter())
        problem = from_bytes(text.encode(errors="replace"), origin := "pasted", files=uploaded_tables())
    elif upload := st.file_uploader("Problem file, or SBML"):
        problem = from_bytes(upload.getvalue(), origin := upload.name, files=uploaded_tables())
    else:
        return source, None
    scenario = (
        st.selectbox("Scenario", [None, *problem.scenarios], format_func=lambda name: name or "as in the file")
        if problem.scenarios
        else None
    )
    return origin, problem if scenario is None else problem.scenario(scenario)


def edited(origin: str, problem: Problem) -> Problem:
    """An edit outlasts a change of scenario or of the file, as --set goes after --scenario."""
    spec = spec_of(problem)
    prefix, given = f"{memory.get('resets', 0)}-{origin}", as_typed(problem)
    typed = {"horizon": remembered(st.text_input, f"{prefix}-horizon", "Horizon", given["horizon"])}
    if families := spec.bundles(problem.controls):
        st.caption("Controls that are on")
    on = [name for name in families if remembered(st.checkbox, f"{prefix}-on-{name}", labelled(spec, name), True)]
    for title, names in (
        ("Initial values", as_typed(problem, "states")),
        ("Parameters", as_typed(problem, "parameters")),
    ):
        with st.expander(title, expanded=title == "Initial values"):
            for index, name in enumerate(names):
                if not index % 2:
                    columns = st.columns(2, vertical_alignment="bottom")
                with columns[index % 2]:
                    typed[name] = remembered(st.text_input, f"{prefix}-{name}", labelled(spec, name), given[name])
    edits = {name: text for name, text in typed.items() if text != given[name]}
    if edits:
        listed = "; ".join(f"{name} = {text} in place of {given[name]}" for name, text in edits.items())
        st.text(f"Edited, and kept until Reset: {listed}")
    return problem.replace({name: read_value(text) for name, text in edits.items()}).only(*on)

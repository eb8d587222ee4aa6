"""The script that Streamlit runs. Users' text goes into plain-text elements only, never into Markdown."""

import base64
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import PureWindowsPath
from typing import TypeVar

import streamlit as st

import compare
from compare._app._job import Job
from compare._store import slug
from compare._studies import Study
from compare._verdict import Comparison, evidence, remarks, uncontrolled_cell, written
from epicontrol import Problem, ProblemError, SolveError, catalog
from epicontrol._display import as_text, image, number
from epicontrol._language import Files, read_value
from epicontrol._problem import as_typed, from_bytes, spec_of, starter
from epicontrol.analysis import r0_of

Value = TypeVar("Value")
memory = st.session_state


@contextmanager
def mistakes_shown() -> Iterator[None]:
    """The rest of the page is left out, and every field keeps what was typed."""
    try:
        yield
    except (ProblemError, SolveError) as error:
        st.error("This needs correcting:")
        st.code(str(error), language=None, wrap_lines=True)
        st.stop()


def literal(name: str) -> str:
    """For a widget's label, which is always Markdown. In a plain name, only a leading _ can start emphasis."""
    return re.sub(r"[^\w\s]|_", r"\\\g<0>", name) if name.startswith("_") or "[" in name else name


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
    elif upload := st.file_uploader("Problem file"):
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
    prefix, given = f"{memory.get('resets', 0)}-{origin}", as_typed(problem)
    typed = {"horizon": remembered(st.text_input, f"{prefix}-horizon", "Horizon", given["horizon"])}
    if families := spec_of(problem).bundles(problem.controls):
        st.caption("Controls that are on")
    on = [name for name in families if remembered(st.checkbox, f"{prefix}-on-{name}", literal(name), True)]
    for title, names in (
        ("Initial values", as_typed(problem, "states")),
        ("Parameters", as_typed(problem, "parameters")),
    ):
        with st.expander(title, expanded=title == "Initial values"):
            columns = st.columns(3)
            for index, name in enumerate(names):
                with columns[index % 3]:
                    typed[name] = remembered(st.text_input, f"{prefix}-{name}", literal(name), given[name])
    edits = {name: text for name, text in typed.items() if text != given[name]}
    if edits:
        listed = "; ".join(f"{name} = {text} in place of {given[name]}" for name, text in edits.items())
        st.text(f"Edited, and kept until Reset: {listed}")
    return problem.replace({name: read_value(text) for name, text in edits.items()}).only(*on)


def download(name: str, text: str) -> None:
    """Send a file in the run that its button started, which has seen all that was typed.

    Streamlit's own download button serves what the run before had. `name` is a slug, so it is safe in a script.
    """
    data, click = base64.b64encode(text.encode()).decode(), uuid.uuid4().hex  # One click sends it once.
    st.html(
        f"""<script>if (window.lastClick !== "{click}") {{
            window.lastClick = "{click}";
            const link = document.createElement("a");
            link.href = URL.createObjectURL(new Blob([Uint8Array.from(atob("{data}"), c => c.charCodeAt(0))]));
            link.download = "{name}";
            link.click();
        }}</script>""",
        unsafe_allow_javascript=True,
    )


def reset() -> None:
    memory["resets"] = memory.get("resets", 0) + 1
    memory.pop("solving", None)


def show(result: Comparison, r0: float | None) -> None:
    banner = {"agree": st.success, "unconfirmed": st.warning}.get(result.verdict, st.error)
    banner(f"Verdict: **{result.verdict}**")
    figures = {
        "Optimal objective": written(result, result.objective, 7),
        "Without control": uncontrolled_cell(result, 7),
        "R0": number(r0, 7),
    }
    for column, (title, value) in zip(st.columns(3), figures.items(), strict=True):
        column.metric(title, value)
    if result.solution:
        state = st.selectbox(
            "Plot",
            [None, *dict.fromkeys([*spec_of(result.problem).bundles(result.problem.states), *result.problem.states])],
            format_func=lambda name: f"{name}, with and without control" if name else "Controls, by both methods",
        )
        st.image(image(result.plot("states", [state]) if state else result.plot(), "png", dpi=130))
    st.code(as_text([*evidence(result), *remarks(result)]), language=None, wrap_lines=True)
    name = slug(result.problem.name)
    if "report" not in memory and st.button("Write the report"):
        job = Job(lambda: compare.report(result.problem).to_html())
        job.watch("Writing the report")
        memory["report"] = job.result()
    if "report" in memory and st.button("Download the report"):
        download(f"{name}-report.html", memory["report"])


def with_fit(problem: Problem, pressed: bool) -> Problem:
    """Show the fit, once there is one; and give the problem that Run is to solve."""
    if pressed:
        memory["fitting"] = problem, (job := Job(partial(fit_with_figures, problem)))
        job.watch("Fitting")
    if "fitting" not in memory or memory["fitting"][0] != problem:
        st.info("Press Fit to estimate the parameters from the data.")
        return problem
    fit, figures = memory["fitting"][1].result()
    with st.expander(f"Fit: {fit.verdict}", expanded=True):
        st.code(as_text(fit._blocks()[1:]), language=None, wrap_lines=True)
        for tab, figure in zip(st.tabs(list(figures)) if figures else (), figures.values(), strict=True):
            tab.image(figure)
    used = fit.estimates and remembered(st.checkbox, "use-estimates", "Run and download with the estimates", True)
    estimated: Problem = fit.problem if used else problem
    return estimated


def fit_with_figures(problem: Problem) -> tuple[Study, dict[str, bytes]]:
    fit = compare.fit(problem)
    return fit, {what: image(picture.draw(), "png", dpi=130) for what, picture in fit._pictures().items()}


def main() -> None:
    st.set_page_config("epicontrol", layout="wide")
    st.title("epicontrol")
    inputs, outputs = st.columns([2, 3], gap="large")
    with outputs, st.container(horizontal=True):
        pressed, place_for_fit = st.button("Run", type="primary"), st.empty()
        st.button("Reset", on_click=reset)
        wants_file = st.button("Download the file")
    with outputs, mistakes_shown():
        with inputs:
            origin, problem = chosen_problem()
            problem = problem and edited(origin, problem)
        if problem is None:
            return
        if spec_of(problem).fit:
            problem = with_fit(problem, place_for_fit.button("Fit"))
        if wants_file:
            download(f"{slug(problem.name)}.toml", problem.to_toml())
        for warning in problem.warnings:
            st.text(f"Warning: {warning}")
        if pressed:
            memory.pop("report", None)
            memory["solving"] = problem, (job := Job(lambda: (r0_of(problem), compare.run(problem))))
            job.watch("Solving")
        if "solving" in memory and memory["solving"][0] == problem:
            r0, result = memory["solving"][1].result()
            show(result, r0)
        else:
            st.info("Press Run to solve this problem by both methods.")


if __name__ == "__main__":
    main()

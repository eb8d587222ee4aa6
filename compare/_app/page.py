"""The script that Streamlit runs. Users' text goes into plain-text elements only, never into Markdown."""

from collections.abc import Iterator
from contextlib import contextmanager

import streamlit as st

import compare
from compare._store import slug
from compare._verdict import Comparison, evidence, remarks
from epicontrol import Problem, ProblemError, SolveError, catalog
from epicontrol._display import as_text, image, number
from epicontrol._language import read_value
from epicontrol._problem import as_typed, from_bytes, starter
from epicontrol.analysis import r0_of

_SECONDS = 300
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
    """For a widget's label, which is always Markdown. In a name, only a leading _ can start emphasis."""
    return name.replace("_", r"\_") if name.startswith("_") else name


def remembered(key: str, label: str, default: str, area: bool = False) -> str:
    """Streamlit forgets a field that one run leaves out, as after a mistake further up; this does not."""
    typed = memory.setdefault("typed", {})
    if key not in memory:
        memory[key] = typed.get(key, default)
    typed[key] = st.text_area(label, key=key, height=380) if area else st.text_input(label, key=key)
    return str(typed[key])


def chosen_problem() -> Problem | None:
    source = st.radio("Model", ["Catalog", "Paste a file", "Upload a file"], horizontal=True)
    if source == "Catalog":
        problem = catalog._build(st.selectbox("Published model", catalog._NAMES))
    elif source == "Paste a file":
        problem = from_bytes(
            remembered("pasted", "Problem file", starter(), area=True).encode(errors="replace"), "pasted"
        )
    elif upload := st.file_uploader("Problem file"):
        problem = from_bytes(upload.getvalue(), upload.name)
    else:
        return None
    scenario = (
        st.selectbox("Scenario", [None, *problem.scenarios], format_func=lambda name: name or "as in the file")
        if problem.scenarios
        else None
    )
    return problem if scenario is None else problem.scenario(scenario)


def edited(problem: Problem) -> Problem:
    prefix, given = f"{memory.get('resets', 0)}-{hash(problem.to_toml())}", as_typed(problem)
    typed = {"horizon": remembered(f"{prefix}-horizon", "Horizon", given["horizon"])}
    st.caption("Controls that are on")
    on = [name for name in problem.controls if st.checkbox(literal(name), value=True, key=f"{prefix}-on-{name}")]
    for title, names in (("Initial values", problem.states), ("Parameters", problem.parameters)):
        with st.expander(title, expanded=title == "Initial values"):
            columns = st.columns(3)
            for index, name in enumerate(names):
                with columns[index % 3]:
                    typed[name] = remembered(f"{prefix}-{name}", literal(name), given[name])
    return problem.replace({name: read_value(text) for name, text in typed.items() if text != given[name]}).only(*on)


def reset() -> None:
    memory["resets"] = memory.get("resets", 0) + 1
    memory.pop("result", None)


def show(result: Comparison) -> None:
    banner = {"agree": st.success, "unconfirmed": st.warning}.get(result.verdict, st.error)
    banner(f"Verdict: **{result.verdict}**")
    figures = {
        "Optimal objective": result.objective,
        "Without control": result.uncontrolled_objective,
        "R0": memory["r0"],
    }
    for column, (title, value) in zip(st.columns(3), figures.items(), strict=True):
        column.metric(title, number(value, 7))
    if result.solution:
        state = st.selectbox(
            "Plot",
            [None, *result.problem.states],
            format_func=lambda name: f"{name}, with and without control" if name else "Controls, by both methods",
        )
        st.image(image(result.plot("states", [state]) if state else result.plot(), "png", dpi=130))
    st.code(as_text([*evidence(result), *remarks(result)]), language=None, wrap_lines=True)
    name = slug(result.problem.name)
    if "report" not in memory and st.button("Write the report"):
        with st.spinner("Writing the report"):
            memory["report"] = compare.report(result.problem, time_limit=_SECONDS).to_html()
    if "report" in memory:
        st.download_button("Download the report", memory["report"], f"{name}-report.html", "text/html")


def main() -> None:
    st.set_page_config("epicontrol", layout="wide")
    st.title("epicontrol")
    inputs, outputs = st.columns([2, 3], gap="large")
    with outputs, st.container(horizontal=True):
        pressed = st.button("Run", type="primary")
        st.button("Reset", on_click=reset)
        download = st.empty()
    with outputs, mistakes_shown():
        with inputs:
            problem = chosen_problem()
            problem = problem and edited(problem)
        if problem is None:
            return
        download.download_button("Download the file", problem.to_toml(), f"{slug(problem.name)}.toml")
        for warning in problem.warnings:
            st.text(f"Warning: {warning}")
        if pressed:
            memory.pop("report", None)
            with st.spinner("Solving"):
                memory["result"], memory["r0"] = compare.run(problem, time_limit=_SECONDS), r0_of(problem)
        if "result" in memory and memory["result"].problem == problem:
            show(memory["result"])
        else:
            st.info("Press Run to solve this problem by both methods.")


if __name__ == "__main__":
    main()

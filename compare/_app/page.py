"""Streamlit runs this script. Users' text goes into plain-text elements and escaped HTML, never into Markdown."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import streamlit as st

import compare
from compare._app._downloads import download, zipped
from compare._app._fields import chosen_problem, edited, memory, remembered
from compare._app._job import BackgroundJob
from compare._app._tasks import Call, offered
from compare._report import model
from compare._store import slug
from compare._studies import Study
from compare._verdict import Comparison, evidence, remarks, uncontrolled_cell, written
from epicontrol import Problem, ProblemError, SolveError
from epicontrol._display import Block, Heading, Presentable, as_text, html_page, number
from epicontrol._drawing import image
from epicontrol._problem import label_of, spec_of
from epicontrol.analysis import r0_of

_SIDEBAR = 440  # The sidebar is this many pixels wide. It scrolls by itself, so Run and the results stay in sight.
_STYLE = "<style>.stMainBlockContainer { padding: 2.5rem 2rem } .st-key-title * { font-size: 1.6rem }</style>"
_INSET = "<style>body { margin: 0; max-width: none } h2::before, h3::before { content: none }</style></head>"


@contextmanager
def mistakes_shown() -> Iterator[None]:
    """Show a user's mistake in place of the rest of the page. Every field keeps what was typed."""
    try:
        yield
    except (ProblemError, SolveError) as error:
        st.error("This needs correcting:")
        st.code(str(error), language=None, wrap_lines=True)
        st.stop()


def as_page(blocks: Sequence[Block]) -> str:
    body = [block for block in blocks if not (isinstance(block, Heading) and block.level == 1)]
    return html_page("epicontrol", body, lambda picture: image(picture.draw(), "svg")).replace("</head>", _INSET)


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
        families = spec_of(result.problem).bundles(result.problem.states)
        state = st.selectbox(
            "Plot",
            [None, *dict.fromkeys([*families, *result.problem.states])],
            format_func=lambda name: f"{name}, with and without control" if name else "Controls, by both methods",
        )
        figure = result.plot("states", [state]) if state else result.plot()
        st.image(image(figure, "png", dpi=130), width=720)
    st.code(as_text([*evidence(result), *remarks(result)]), language=None, wrap_lines=True)


def offer_files(result: Presentable, problem: Problem) -> None:
    name = slug(problem.name)
    with st.container(horizontal=True):
        if not isinstance(result, Comparison | Study):
            if st.button("Download as LaTeX"):
                download(f"{name}.tex", result.to_latex().encode())
        elif st.button("Download CSV files and figures"):
            download(f"{name}-results.zip", zipped(result))
        if isinstance(result, Comparison) and st.button("Download the report"):
            job = BackgroundJob(lambda: compare.report(problem).to_html())
            job.watch("Writing the report")
            download(f"{name}-report.html", job.result().encode())


def with_fit(problem: Problem, pressed: bool) -> Problem:
    """Show the fit, once there is one, and return the problem that Run is to solve."""
    if pressed:
        job = BackgroundJob(partial(fit_with_figures, problem))
        memory["fitting"] = problem, job
        job.watch("Fitting")
    if "fitting" not in memory or memory["fitting"][0] != problem:
        st.info("Press Fit to estimate the parameters from the data.")
        return problem
    fit, figures = memory["fitting"][1].result()
    with st.expander(f"Fit: {fit.verdict}", expanded=True):
        st.code(as_text(fit._blocks()[1:]), language=None, wrap_lines=True)
        if figures:
            for tab, figure in zip(st.tabs(list(figures)), figures.values(), strict=True):
                tab.image(figure)
        if st.button("Download the fit, with its draws"):
            download(f"{slug(problem.name)}-fit.zip", zipped(fit))
    used = fit.estimates and remembered(
        st.checkbox, "use-estimates", "Run and download with the estimates", default=True
    )
    estimated: Problem = fit.problem if used else problem
    return estimated


def fit_with_figures(problem: Problem) -> tuple[Study, dict[str, bytes]]:
    fit = compare.fit(problem)
    return fit, {what: image(picture.draw(), "png", dpi=130) for what, picture in fit._pictures().items()}


def carried_out(call: Call, problem: Problem) -> tuple[Presentable, float | None, str]:
    """Return the result with all that is slow to show: R0 for a comparison, and the page of any other result."""
    result = call()
    if isinstance(result, Comparison):
        return result, r0_of(problem), ""
    return result, None, as_page(result._blocks())


def run(call: Call, problem: Problem, pressed: bool) -> None:
    """Start the task if Run was pressed. Show its result for as long as the fields ask for the same task."""
    asked = (call.func, call.args, call.keywords)
    if pressed:
        job = BackgroundJob(partial(carried_out, call, problem))
        memory["solving"] = asked, job
        job.watch("Solving")
    if "solving" not in memory or memory["solving"][0] != asked:
        st.info("Press Run.")
        return
    result, r0, page = memory["solving"][1].result()
    if isinstance(result, Comparison):
        show(result, r0)
    else:
        st.iframe(page)
    offer_files(result, problem)


def main() -> None:
    st.set_page_config("epicontrol", layout="wide", initial_sidebar_state=_SIDEBAR)
    st.html(_STYLE)
    title = st.container(key="title")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        place_for_task = st.empty()
        pressed = st.button("Run", type="primary")
        place_for_fit = st.empty()
        st.button("Reset", on_click=reset)
        wants_file = st.button("Download the file")
    with mistakes_shown():
        with st.sidebar:
            origin, problem = chosen_problem()
            if problem is None:
                return
            problem = edited(origin, problem)
        title.text(problem.title or label_of(problem))
        tasks = offered(problem)
        task = place_for_task.selectbox("Task", list(tasks), label_visibility="collapsed", width=260)
        if st.toggle("Show the equations"):
            st.iframe(as_page(list(model(problem))))
        if spec_of(problem).annotations.fit:
            problem = with_fit(problem, place_for_fit.button("Fit"))
        if wants_file:
            download(f"{slug(problem.name)}.toml", problem.to_toml().encode())
        for warning in problem.warnings:
            st.text(f"Warning: {warning}")
        run(tasks[task](problem), problem, pressed)


if __name__ == "__main__":
    main()

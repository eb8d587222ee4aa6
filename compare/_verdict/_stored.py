"""Write comparisons into a result folder."""

from collections.abc import Iterable, Sequence

import numpy as np

from compare._store import Folder, PathLike, as_csv, as_json, header, slug
from compare._verdict._codec import encode_comparison
from compare._verdict._findings import Findings, converged
from compare._verdict._methods import METHODS
from compare._verdict._shown import pictures, summary
from epicontrol import Problem, Solution
from epicontrol._display import strict, with_totals_first
from epicontrol._language import costate_name, multiplier_name
from epicontrol._problem import label_of, spec_of

INDEX = "result.json"


def picture_names(*stems: str) -> list[str]:
    return [f"{stem}.{ending}" for stem in stems for ending in ("png", "pdf")]


def folders_for(problems: Iterable[Problem]) -> list[str]:
    """Return a folder name for each problem. The names are distinct even where the disk ignores case."""
    names: dict[str, str] = {}
    for problem in problems:
        name = stem = slug(label_of(problem))
        count = 1
        while name.lower() in names:
            count += 1
            name = f"{stem}-{count}"
        names[name.lower()] = name
    return list(names.values())


def comparison_names(problems: Iterable[Problem]) -> list[str]:
    """Return the name of every file that saving a run of these problems may write."""
    tables = [f"{method}.csv" for method in (*METHODS, "uncontrolled")]
    each = [INDEX, "problem.toml", *tables, *picture_names("controls", "states", "costates", "constraints", "inputs")]
    return [INDEX, *(f"{folder}/{name}" for folder in folders_for(problems) for name in each)]


def save_comparisons(results: Sequence[Findings], path: PathLike) -> None:
    """Each problem gets a folder that is a whole result by itself; the index lists those of this run."""
    from epicontrol._drawing import picture_files

    problems = [result.problem for result in results]
    folders = folders_for(problems)
    names = comparison_names(problems)
    files: dict[str, bytes] = {}
    for folder, result in zip(folders, results, strict=True):
        own = {f"{solution.method}.csv": trajectory_csv(result.problem, solution) for solution in converged(result)}
        if result.uncontrolled:
            own["uncontrolled.csv"] = trajectory_csv(result.problem, result.uncontrolled)
        own |= picture_files(pictures(result)) | {"problem.toml": result.problem.to_toml().encode()}
        own[INDEX] = as_json(header("comparison") | strict(encode_comparison(result)), indent=None)
        files |= {f"{folder}/{name}": data for name, data in own.items()}
    listed = [summary(result) | {"folder": folder} for folder, result in zip(folders, results, strict=True)]
    Folder(path).write(files | {INDEX: as_json(header("run") | {"results": strict(listed)})}, obsolete=names)


def trajectory_csv(problem: Problem, solution: Solution) -> bytes:
    """Return the trajectory as a table, with a row for each time. A name that is taken gets its kind appended."""
    spec = spec_of(problem)
    time = solution.time.tolist()
    inputs = {name: np.array([given.at(t) for t in time]) for name, given in spec.inputs.items()}
    columns: dict[str, Sequence[object]] = {"t": time}
    if spec.annotations.dates:
        columns["date"] = [spec.annotations.dates.date_of(t).isoformat(" ") for t in time]
    for kind, table in (
        ("state", with_totals_first(spec, solution.states)),
        ("control", solution.controls),
        ("input", inputs),
    ):
        columns |= {f"{name} ({kind})" if name in columns else name: values.tolist() for name, values in table.items()}
    columns |= {costate_name(name): values.tolist() for name, values in solution.costates.items()}
    columns |= {multiplier_name(name): values.tolist() for name, values in solution.path_multipliers.items()}
    return as_csv(list(columns), zip(*columns.values(), strict=True))

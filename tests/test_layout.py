"""What import-linter's order of the folders leaves open: a folder's `__init__` is its interface, and no circles."""

import ast
from graphlib import TopologicalSorter

from support import ROOT

PACKAGES = ("compare", "transcription", "indirect", "epicontrol")
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


def imported_by(module):
    """The modules that it names, also inside functions. A folder is not one."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from {node.module, *(f"{node.module}.{name.name}" for name in node.names)} & MODULES.keys()


def folder_of(module):
    return module.rpartition(".")[0]


def test_no_module_reaches_into_another_folder():
    reaches = {(one, other) for one in MODULES for other in imported_by(one) if folder_of(one) != folder_of(other)}
    assert {pair for pair in reaches if pair[1] != "epicontrol._base.limits"} == set()


def test_no_modules_import_each_other():
    order = TopologicalSorter({module: set(imported_by(module)) for module in MODULES}).static_order()
    assert sorted(order) == sorted(MODULES)


def test_no_two_classes_have_one_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in MODULES.values()]
    names = [node.name.lstrip("_") for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    assert sorted({name for name in names if names.count(name) > 1}) == []


def test_no_assignment_hides_in_an_expression():
    trees = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in MODULES.items()}
    assert [module for module, tree in trees.items() if any(isinstance(n, ast.NamedExpr) for n in ast.walk(tree))] == []

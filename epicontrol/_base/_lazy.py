"""Names whose heavy libraries load on first use."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_attributes(package: str, **exports: str) -> Callable[[str], Any]:
    """A module's `__getattr__`. Each keyword is a submodule, with the names that it supplies, or with its own."""
    homes = {name: module for module, names in exports.items() for name in names.split()}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(f"{package}.{homes[name]}")
        return module if homes[name] == name else getattr(module, name)

    return find

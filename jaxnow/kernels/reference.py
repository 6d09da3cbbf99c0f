"""The public kernels, and their reference in Markdown, made from the source."""

import ast
import inspect
import re
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

PACKAGES = (
    *("state_space", "var", "mixed_var", "factor", "bridge", "gaussian", "volatility", "gp"),
    *("horseshoe", "midas", "score_driven", "dlm", "synthesis", "density", "inference", "mcmc"),
    *("disaggregation", "optimise", "random"),
)


def public(package: str) -> dict[str, Any]:
    """A package's public functions and types, by name."""
    module = import_module(f"jaxnow.kernels.{package}")
    return {name: getattr(module, name) for name in module.__all__}


def reference(packages: Sequence[str] = PACKAGES) -> str:
    """For each public name, its signature or fields with their shapes, and its docstring."""
    return "\n\n".join(part for package in packages for part in _sections(package)) + "\n"


def _sections(package: str) -> Iterator[str]:
    yield f"# jaxnow.kernels.{package}"
    yield inspect.getdoc(import_module(f"jaxnow.kernels.{package}")) or ""
    for name, value in public(package).items():
        text = (inspect.getdoc(value) or "").replace("Args:\n", "Args:\n\n")
        yield from (f"## {package}.{name}", f"```python\n{_declaration(value)}\n```", text)


def _declaration(value: Any) -> str:
    """A function's header, or a type's header and fields with their comments."""
    source = inspect.getsource(value)
    node: Any = ast.parse(source).body[0]
    lines = source.splitlines()
    kept = lines[node.lineno - 1 : node.body[0].lineno - 1]
    for field in node.body if isinstance(node, ast.ClassDef) else ():
        if isinstance(field, ast.AnnAssign):
            kept += lines[field.lineno - 1 : field.end_lineno]
    return re.sub(r'\[\w+, " ?([^"]*)"\]', r"[\1]", "\n".join(kept))

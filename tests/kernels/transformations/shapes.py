"""The public kernels, with their shape annotations enforced at every call."""

import contextlib
import functools
import inspect
import types
import typing

import jax.numpy as jnp
import jaxtyping
import numpy as np

from jaxnow.kernels.reference import PACKAGES, public


def fits(value, annotation):
    """Whether arrays have their annotated shapes, down through the fields of tuples."""
    origin, options = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return any(fits(value, option) for option in options)
    if origin is tuple and Ellipsis not in options:
        return len(value) == len(options) and all(map(fits, value, options))
    if not inspect.isclass(annotation) or origin or annotation is typing.Any:
        return origin is not list or isinstance(value, list)
    if issubclass(annotation, jaxtyping.AbstractArray):
        if isinstance(value, int | float | np.ndarray) and annotation.array_type is not np.ndarray:
            value = jnp.asarray(value)
        return isinstance(value, annotation)
    if hasattr(annotation, "_fields") and isinstance(value, annotation):
        for name, hint in typing.get_type_hints(annotation).items():
            require(getattr(value, name), hint, f"{annotation.__name__}.{name}")
    return isinstance(value, int | float if annotation is float else annotation)


def require(value, annotation, place):
    assert fits(value, annotation), f"{place} is not {annotation}: {value}"


def checked(function):
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*arguments, **keywords):
        result = function(*arguments, **keywords)
        with jaxtyping.jaxtyped("context"):
            for name, value in signature.bind(*arguments, **keywords).arguments.items():
                require(value, signature.parameters[name].annotation, f"{function}'s {name}")
            resized = function.__name__ == "merge"  # its result has another number of components
            with jaxtyping.jaxtyped("context") if resized else contextlib.nullcontext():
                require(result, signature.return_annotation, f"{function}'s result")
        return result

    return call


def package(name):
    parts = public(name).items()
    return types.SimpleNamespace(**{n: v if inspect.isclass(v) else checked(v) for n, v in parts})


k = types.SimpleNamespace(**{name: package(name) for name in PACKAGES})

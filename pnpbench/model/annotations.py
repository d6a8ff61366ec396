"""What a parameter's type admits."""

from collections.abc import Iterator, Sequence
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin


def options(annotation: Any) -> Iterator[Any]:
    """The members of a union, without their constraints."""
    if get_origin(annotation) is Annotated:
        yield from options(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from options(member)
    else:
        yield annotation


def literals(annotation: Any) -> list[Any]:
    return [
        v for kind in options(annotation) if get_origin(kind) is Literal for v in get_args(kind)
    ]


def admits_bool(annotation: Any) -> bool:
    named = any(kind in (bool, Any, object) for kind in options(annotation))
    return named or any(isinstance(value, bool) for value in literals(annotation))


def admits_sequence(annotation: Any) -> bool:
    return any(
        (get_origin(kind) or kind) in (list, tuple, Sequence) for kind in options(annotation)
    )

"""What a function's bytecode can reach. Only instructions that name something are read."""

from __future__ import annotations

import dis
import functools
from collections.abc import Iterator
from types import CodeType

from slmem.program._marks.library import Opaque

_REFLECTIVE_ATTRIBUTES = frozenset(
    """
    __builtins__ __enter__ __globals__ __subclasses__ __traceback__ ag_frame cache_info cr_frame
    gi_frame
    """.split()  # noqa: SIM905
)
"""These lead to state that no variable holds. A context that is entered by hand, and then
dropped, is left at a time that depends on dead variables."""

_GLOBAL_READS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_ATTRIBUTE_READS = ("LOAD_ATTR", "LOAD_METHOD")
_HANDLERS = ("PUSH_EXC_INFO", "SETUP_FINALLY", "SETUP_WITH", "SETUP_ASYNC_WITH")
_SUSPENDS = 0x20 | 0x80 | 0x200
"""The flags of a generator, a coroutine and an asynchronous generator."""


def with_nested(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of every function, class and comprehension within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from with_nested(constant)


def globals_read(code: CodeType) -> list[tuple[str, ...]]:
    """Each global that the code reads, with the attributes that it at once reads of that.

    `sys.argv[1]` gives `("sys", "argv")`. A global that is only written does not matter.
    """
    paths: list[list[str]] = []
    for inner in with_nested(code):
        if reflective := _REFLECTIVE_ATTRIBUTES.intersection(inner.co_names):
            raise Opaque(f"`{code.co_name}` uses `{min(reflective)}`")
        path: list[str] = []
        for instruction in dis.get_instructions(inner):
            if instruction.opname == "IMPORT_NAME":
                raise Opaque(f"`{code.co_name}` has an `import`; move it to the top of the file")
            if instruction.opname in (*_GLOBAL_READS, "DELETE_GLOBAL"):
                path = [instruction.argval]
                paths.append(path)
            elif instruction.opname in _ATTRIBUTE_READS:
                path.append(instruction.argval)
            elif instruction.opname != "EXTENDED_ARG":
                path = []
    # Names that begin with @ were put there by `rewriting`.
    return sorted({tuple(path) for path in paths if not path[0].startswith("@")})


def suspends(code: CodeType) -> bool:
    """Whether it is a generator or a coroutine."""
    return bool(code.co_flags & _SUSPENDS)


@functools.cache
def runs_when_dropped(code: CodeType) -> bool:
    """Whether it is a generator with a `try` or a `with`, which runs when it is closed."""
    return suspends(code) and any(one.opname in _HANDLERS for one in dis.get_instructions(code))

"""What an operation can do, and how one is invoked."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol


class Process:
    """One process of an algorithm or a game. Subclass it.

    Each public method is an operation, which is given its value if it takes one. A game
    has the one operation `main`. What the process remembers between operations belongs
    in its attributes: slmem makes a new one whenever it starts over.
    """

    def __init__(self, id: int, n: int) -> None:
        self.id = id
        """Its number, from 0."""
        self.n = n
        """How many processes there are."""


class Steps(Protocol):
    """Whatever takes the steps of the operation that is running."""

    def request(self, request: dict[str, Any]) -> Any: ...

    def mark(self, live: tuple[object, ...]) -> None: ...


class _NoOperation:
    def request(self, request: object) -> Any:
        raise RuntimeError("only an operation can take a step; __init__ and goals cannot")

    def mark(self, live: tuple[object, ...]) -> None:
        self.request(live)


_running: list[Steps] = [_NoOperation()]


def read(key: str) -> Any:
    """Reads a register, in one step. An unset one holds None."""
    return _running[-1].request({"read": key})


def write(key: str, value: object) -> None:
    """Writes a register, in one step."""
    _running[-1].request({"write": key, "value": value})


def flip(sides: int = 2) -> int:
    """Flips a fair coin, and gives a number below `sides`. Use no other randomness."""
    side: int = _running[-1].request({"flip": sides})
    return side


def mark(*live: object) -> None:
    """Promises that no variable but these will matter again before it is set.

    That goes for the callers' variables too, for globals that change, and for the place
    reached in a `for` loop. The line of code and the process's attributes are included
    without being named.

    Marks are derived for you, so this is only a way to make a search smaller. A verdict
    then says that it trusts the promise.
    """
    _running[-1].mark(live)


class Object:
    """A built-in object that `--use NAME=OBJECT` provides. Its methods are its operations."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __getattr__(self, f: str) -> Callable[..., Any]:
        if f.startswith("_"):
            raise AttributeError(f)

        def operation(*values: object) -> Any:
            value = values[0] if len(values) == 1 else list(values) or None
            return _running[-1].request({"call": self.name, "f": f, "value": value})

        return operation


def invoke(steps: Steps, process: Process, f: str, value: object) -> Any:
    """Runs the operation `f`, whose steps are taken by `steps`."""
    operation = getattr(process, f.replace("-", "_"), None)
    if f.startswith("_") or not callable(operation):
        raise SystemExit(_lacks_operation(type(process), f))
    code = getattr(operation, "__code__", None)
    takes_none = code is not None and code.co_argcount - len(operation.__defaults__ or ()) > 1
    _running.append(steps)
    try:
        return operation(value) if value is not None or takes_none else operation()
    finally:
        _running.pop()


def _lacks_operation(kind: type[Process], f: str) -> str:
    if kind is Process:
        return f"there is no operation {f!r}: give `serve` your class, as in `serve(Counter)`"
    public = [name for name in dir(kind) if not name.startswith("_")]
    known = ", ".join(name for name in public if callable(getattr(kind, name))) or "none"
    return (
        f"{kind.__name__} has no operation {f!r}; it has {known}. "
        "Add that method, or give slmem a program of only those operations"
    )

"""Algorithms and games for slmem to explore, solve and run.

    from slmem.program import Process, read, serve, write

    class Counter(Process):
        def inc(self) -> None:
            write(f"count/{self.id}", (read(f"count/{self.id}") or 0) + 1)

        def read(self) -> int:
            return sum(read(f"count/{p}") or 0 for p in range(self.n))

    if __name__ == "__main__":
        serve(Counter)

Give the file to slmem as `--command 'python3 counter.py'`. Values are JSON, so a tuple
that is written is read as a list. This module needs only the standard library.
"""

from __future__ import annotations

import json
import sys
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout, suppress
from types import FrameType
from typing import Any, Protocol, TextIO

__all__ = ["Goal", "Model", "Object", "Process", "flip", "mark", "read", "serve", "write"]

Goal = Callable[[list[Any]], float]
"""Says how far the outputs, one for each process, meet a goal: from 0 to 1, or a bool."""

Model = Callable[[Any, int, str, Any], tuple[Any, Any]]
"""A sequential type. From a state, which is None at first, a process, an operation's name
and its value, it gives the next state and the result."""


class Process:
    """One process of an algorithm or a game. Subclass it.

    Each public method is an operation, which is given its value if it takes one. A game
    has the one operation `main`. What the process remembers between operations belongs
    in its attributes, and nowhere else: slmem makes a new one whenever it starts over.
    """

    def __init__(self, id: int, n: int) -> None:
        self.id = id
        """Its number, from 0."""
        self.n = n
        """How many processes there are."""


def read(key: str) -> Any:
    """Reads a register, in one step. An unset one holds None."""
    return _current().request({"read": key})


def write(key: str, value: object) -> None:
    """Writes a register, in one step."""
    _current().request({"write": key, "value": value})


def flip(sides: int = 2) -> int:
    """Flips a fair coin, and gives a number below `sides`. Use no other randomness."""
    return int(_current().request({"flip": sides}))


def mark(*live: object) -> None:
    """Promises that no local variable but these will be used again before it is set.

    That goes for the callers' variables too, and for the place reached in a `for` loop.
    The line of code and the process's attributes are included without being named.
    slmem merges the executions that reach equal marks, which makes a loop finite.
    """
    lines = []
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_code is not _invoke.__code__:
        lines.append(f"{frame.f_code.co_name}:{frame.f_lineno}")
        frame = frame.f_back
    _current().mark(" in ".join(lines), live)


class Object:
    """A built-in object that `--use NAME=OBJECT` provides. Its methods are its operations."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __getattr__(self, f: str) -> Callable[..., Any]:
        if f.startswith("_"):
            raise AttributeError(f)

        def operation(*values: object) -> Any:
            value = values[0] if len(values) == 1 else list(values) or None
            return _current().request({"call": self.name, "f": f, "value": value})

        return operation


def serve(
    process: type[Process] = Process,
    goals: Mapping[str, Goal] | None = None,
    model: Model | None = None,
) -> None:
    """Answers slmem on standard input and output, until the input ends.

    `goals` are what `slmem game` may maximize or minimize. `model` is the type for
    `--object own` and `slmem check`. Meanwhile `print` writes to standard error.
    """
    if sys.stdin.isatty():
        sys.exit(f"slmem runs this program: give it --command 'python3 {sys.argv[0]}'")
    pipes = _Pipes(sys.stdin, sys.stdout)
    with redirect_stdout(sys.stderr), suppress(_Ended):
        while True:
            with suppress(_Restarted):
                pipes.answer(pipes.receive(), process, goals or {}, model)


class _Steps(Protocol):
    """Whatever takes the steps of the operation that is running."""

    def request(self, request: dict[str, Any]) -> Any: ...

    def mark(self, place: str, live: tuple[object, ...]) -> None: ...


_running: list[_Steps] = []


def _current() -> _Steps:
    if not _running:
        raise RuntimeError("only an operation can take a step; __init__ and goals cannot")
    return _running[-1]


def _invoke(steps: _Steps, process: Process, f: str, value: object) -> Any:
    operation = getattr(process, f.replace("-", "_"), None)
    if f.startswith("_") or not callable(operation):
        raise SystemExit(f"{type(process).__name__} has no operation {f!r}")
    code = getattr(operation, "__code__", None)
    takes_none = code is not None and code.co_argcount - len(operation.__defaults__ or ()) > 1
    _running.append(steps)
    try:
        return operation(value) if value is not None or takes_none else operation()
    finally:
        _running.pop()


def _describe(value: object, within: tuple[int, ...] = ()) -> str:
    """A text that is equal only for values that behave alike, and holds no address."""
    if value is None or isinstance(value, int | float | str | bytes | range):
        return repr(value)
    if id(value) in within:
        return f"<ancestor {within.index(id(value))}>"
    inner, name = (*within, id(value)), type(value).__name__
    if isinstance(value, dict):
        items = [f"{_describe(k, inner)}: {_describe(v, inner)}" for k, v in value.items()]
    elif isinstance(value, list | tuple | deque):
        items = [_describe(item, inner) for item in value]
    elif isinstance(value, set | frozenset):
        items = sorted(_describe(item, inner) for item in value)
    elif hasattr(value, "__dict__") and not callable(value):
        items = [f"{k}={_describe(v, inner)}" for k, v in sorted(vars(value).items())]
    elif type(value).__module__ in ("fractions", "decimal"):
        return repr(value)
    else:
        raise TypeError(f"a mark cannot hold a value of type {name}")
    return f"[{', '.join(items)}]" if type(value) is list else f"{name}({', '.join(items)})"


class _Restarted(BaseException):
    """Abandons an operation. An algorithm's own `except Exception` does not catch it."""


class _Ended(BaseException):
    """The input has ended."""


class _Pipes:
    """The program's side of the protocol."""

    def __init__(self, source: TextIO, sink: TextIO) -> None:
        self._source, self._sink = source.buffer, sink.buffer
        self._encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode
        self._start = {"process": 0, "processes": 1}
        self._process: Process | None = None
        self._mark = ""

    def receive(self) -> dict[str, Any]:
        line = self._source.readline()
        if not line:
            raise _Ended
        message: dict[str, Any] = json.loads(line)
        if "start" in message:
            self._start, self._process, self._mark = message["start"], None, ""
            raise _Restarted
        return message

    def request(self, request: dict[str, Any]) -> Any:
        if self._process is None:
            # A `finally` clause is running in an operation that has been abandoned.
            raise _Restarted
        self._send(request)
        return self.receive()["reply"]

    def mark(self, place: str, live: tuple[object, ...]) -> None:
        if self._process is not None:
            state = [_describe(part) for part in (*live, self._process)]
            self._mark = self._encode({"mark": [place, *state]}) + "\n"

    def answer(
        self,
        message: dict[str, Any],
        kind: type[Process],
        goals: Mapping[str, Goal],
        model: Model | None,
    ) -> None:
        if invoke := message.get("invoke"):
            if self._process is None:
                self._process = kind(self._start["process"], self._start["processes"])
            # Between operations a process is its attributes, so these two marks are right.
            with suppress(TypeError):
                self.mark("invoked", ())
            result = _invoke(self, self._process, invoke["f"], invoke.get("value"))
            with suppress(TypeError):
                self.mark("returning", (result,))
            self._send({"return": result})
        elif score := message.get("score"):
            if score["goal"] not in goals:
                known = ", ".join([*goals, "moves"])
                raise SystemExit(f"there is no goal {score['goal']!r}; choose from {known}")
            self._send({"return": float(goals[score["goal"]](score["outputs"]))})
        elif apply := message.get("apply"):
            if model is None:
                raise SystemExit("the program has no type of its own: give `serve` a model")
            arguments = (apply["state"], apply["process"], apply["f"], apply.get("value"))
            self._send({"return": model(*arguments)})

    def _send(self, message: dict[str, Any]) -> None:
        self._sink.write(f"{self._mark}{self._encode(message)}\n".encode())
        self._sink.flush()
        self._mark = ""

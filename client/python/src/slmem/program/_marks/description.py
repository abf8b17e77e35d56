"""Texts that are equal only for graphs of objects that behave alike, and hold no address."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Iterable, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

from slmem.program._marks.code import runs_when_dropped
from slmem.program._marks.library import Opaque
from slmem.program._marks.parts import MISSING, SCALARS, Splitter, is_programs, splitter

_CONTEXT_MANAGER = contextlib.contextmanager(iter).__code__


class Description:
    """Describes objects in turn. One that is met again is shown by its number, so sharing
    and cycles are part of the text. `known` gives names for some objects, by their `id`."""

    def __init__(self, known: Mapping[int, str]) -> None:
        self._known = known
        self._numbers: dict[int, int] = {}
        self.objects: list[object] = []
        """Those that have been met, apart from scalars and the known ones."""

    def of_all(self, values: Iterable[object]) -> str:
        """Describes each of the values, or raises `Opaque`."""
        try:
            return ", ".join(map(self._of, values))
        except (RecursionError, ValueError):
            raise Opaque("a value is too deep or too long to describe") from None

    def _of(self, value: Any) -> str:
        kind: Any = type(value)
        if kind in SCALARS or (kind is float and value == value):
            return repr(value)
        address = id(value)
        if address in self._known:
            return self._known[address]
        if address in self._numbers:
            return f"#{self._numbers[address]}"
        self._numbers[address] = len(self.objects)
        self.objects.append(value)
        label, held = splitter(kind)(value)
        texts = list(map(self._of, held))
        if kind is dict:
            return f"{{{', '.join(map('{}: {}'.format, texts[::2], texts[1::2]))}}}"
        return f"[{', '.join(texts)}]" if kind is list else f"{label}({', '.join(texts)})"


class Statics:
    """All that a process's class reaches before any process exists: classes, functions, and
    the globals that these read. A program seldom changes them, so only changes are described.
    """

    def __init__(self, kind: object) -> None:
        self.names: dict[int, str] = {id(MISSING): "unset"}
        """A name for each of them, by its `id`."""
        self.code_names = dict(self.names)
        """The same for only the classes, functions and modules."""
        self.opaque: str | None = None
        """Why one of them cannot be described, if so. It may then hold any state."""
        self._objects: list[Any] = []
        self._originals: list[tuple[Any, Splitter, str, list[Any]]] = []
        pending = [kind]
        while pending:
            value = pending.pop()
            is_scalar = type(value) in SCALARS or type(value) is float
            if not is_scalar and id(value) not in self.names:
                pending += self._add(value)

    def _add(self, value: Any) -> list[Any]:
        kind: Any = type(value)
        is_code = issubclass(kind, type | FunctionType | ModuleType)
        name = f"{value.__name__ if is_code else ''}@{len(self._objects)}"
        self.names[id(value)] = name
        if is_code:
            self.code_names[id(value)] = name
        self._objects.append(value)
        try:
            split = splitter(kind)
            label, held = split(value)
        except Opaque as cause:
            self.opaque = self.opaque or str(cause)
            return []
        if kind not in (tuple, frozenset, CodeType) and (held or not callable(value)):
            self._originals.append((value, split, label, held))
        return held

    def changes(self) -> list[object]:
        """Each object that is not as it was, followed by its label and its parts now."""
        if self.opaque:
            raise Opaque(self.opaque)
        changes: list[object] = []
        for value, split, first_label, first in self._originals:
            label, held = split(value)
            if (
                label != first_label
                or len(held) != len(first)
                or any(map(operator.is_not, held, first))
            ):
                changes += (value, label, len(held), *held)
        return changes

    def functions(self) -> list[FunctionType]:
        """The program's own functions."""
        return [x for x in self._objects if type(x) is FunctionType and is_programs(x)]

    def finalizer(self) -> str | None:
        """The name of code that runs when an object is dropped, if there is any.

        With such code even a variable that is never read again matters. The generator of a
        `contextmanager` is not dropped: its `with` runs it to the end.
        """
        functions = [x for x in self._objects if type(x) is FunctionType]
        contexts = [vars(x)["__wrapped__"] for x in functions if x.__code__ is _CONTEXT_MANAGER]
        managed = [getattr(context, "__code__", None) for context in contexts]
        for code in self._objects:
            if type(code) is CodeType and code not in managed and runs_when_dropped(code):
                return code.co_name
            if type(code) is CodeType and "__del__" in (code.co_name, *code.co_names):
                return "__del__"
            if issubclass(type(code), type) and hasattr(code, "__del__"):
                return "__del__"
        return None

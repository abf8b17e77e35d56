"""Gives each state of a process a name, which is its mark.

A name determines the state: two histories with one name go on alike. A process is
deterministic, so a name followed by a reply is a name again. That merges nothing. Histories
merge at *checkpoints*, where the name is replaced by a digest of the state itself.

Between operations the state is the process's attributes, and what it has changed among its
globals and classes. Within an operation it is also the place in the code, the live
variables and the iterators of the loops around that place. The interpreter holds more,
which cannot be seen: the callers, an open `with`, a pending exception or result, a
generator that a `for` draws from. But all that stands still while one *scope* runs: the
body of that function, `with`, handler, `finally` or round. So it is determined by the name
at the scope's first checkpoint, the *anchor*, together with the present contents of the
objects that the scope could reach at that time, which are all that it can have changed
behind the others' backs. Those objects are *pinned*: they are described at each later
checkpoint of the scope, even if the scope has dropped them.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator
from hashlib import blake2b
from types import FrameType, FunctionType, MethodType
from typing import Any

from slmem.program._marks.description import Description, Statics
from slmem.program._marks.library import Opaque
from slmem.program._marks.parts import is_plain_iterator
from slmem.program._marks.rewriting import add_checkpoints
from slmem.program._steps import invoke

_REMEMBERED = 500_000
"""How many checkpoints are remembered, so that a replay need not describe them again."""

_NAME_BYTES = 200
"""A longer name is replaced by its digest."""

_Point = tuple[bytes, int, str]
"""A moment of a history: the name, how many checkpoints were skipped since, and the site."""


def _digest(text: str | bytes) -> bytes:
    data = text.encode(errors="backslashreplace") if isinstance(text, str) else text
    return blake2b(data, digest_size=16).hexdigest().encode()


class Anchor:
    """What a scope's first checkpoint has fixed."""

    __slots__ = ("name", "pinned")

    def __init__(self) -> None:
        self.name: bytes | None = None
        self.pinned: list[object] = []


class Scope:
    """A block of a running function. The code from `rewriting` calls these methods."""

    __slots__ = ("anchor", "held", "tracker")

    def __init__(self, tracker: Tracker, anchor: Anchor, held: tuple[object, ...]) -> None:
        self.tracker = tracker
        self.anchor = anchor
        self.held = held
        """The function's cells, and the iterators of the loops around this block."""

    def check(self, site: str, dead: tuple[str, ...]) -> None:
        """A checkpoint. Each is used once between two steps, so a long computation is quick."""
        tracker = self.tracker
        if tracker.is_paused or site in tracker.passed:
            tracker.skipped += 1
        else:
            tracker.passed.add(site)
            tracker.checkpoint(self, site, dead)

    def inner(self) -> Scope:
        """Begins a scope within this one."""
        return Scope(self.tracker, Anchor(), self.held)

    def loop(self, iterable: Any) -> Loop:
        """Begins a `for` loop."""
        return Loop(self, iter(iterable))


class Loop:
    """A `for` loop. If its iterator can be described, its rounds need no scope of their own."""

    __slots__ = ("_iterator", "_outer", "_shared")

    def __init__(self, outer: Scope, iterator: Iterator[object]) -> None:
        self._outer = outer
        self._iterator = iterator
        self._shared = None
        if is_plain_iterator(iterator):
            self._shared = Scope(outer.tracker, outer.anchor, (*outer.held, iterator))

    def __iter__(self) -> Iterator[object]:
        return self._iterator

    def round(self) -> Scope:
        """The scope of the round that begins."""
        return self._shared or self._outer.inner()


class Tracker:
    """Follows one process at a time, and says which mark to print before each answer."""

    def __init__(self, kind: object, derives: bool) -> None:
        self._derives = derives
        self._statics = Statics(kind)
        self._unmarked: str | None = None
        """Why some mark was not made, until slmem has been told."""
        self._told: set[str] = set()
        if finalizer := self._statics.finalizer():
            self._give_up(f"`{finalizer}` runs when an object is dropped")
        elif derives and not self._statics.opaque:
            add_checkpoints(self._statics.functions(), self)
            self._statics = Statics(kind)

        self._names: dict[_Point, bytes] = {}
        self._promises: dict[_Point, bytes] = {}
        self._pins_only_the_process: set[_Point] = set()
        self._process: object = None
        self._invocation = b""
        self._identity = b""
        self._name = b""
        self._mark: bytes | None = None
        """The derived mark that the next answer has."""
        self._promise: bytes | None = None
        """The hand-written one, as a line. None is derived between it and the next step."""
        self._has_promised = False
        self.is_paused = True
        self.passed: set[str] = set()
        self.skipped = 0

    def start(self, process: object, number: int, processes: int) -> None:
        """Begins to follow a process that has just been made."""
        if len(self._names) + len(self._promises) > _REMEMBERED:
            self._names.clear()
            self._promises.clear()
            self._pins_only_the_process.clear()
        self._process = process
        self._identity = b"%d of %d" % (number, processes)
        self._name = self._identity
        self.skipped = 0
        self._between_operations()

    def stop(self) -> None:
        """Ignores all until the next `start`."""
        self._process = self._mark = self._promise = None
        self.is_paused = True

    def invoked(self, line: bytes) -> None:
        """An operation begins, with this line from slmem."""
        if self._process is None:
            return
        self._invocation = line
        self._mark = self._name = _digest(self._name + line)
        self._promise = None
        self._has_promised = self.is_paused = False
        self.passed.clear()

    def replied(self, line: bytes) -> None:
        """A step has been taken, and this line is its reply."""
        if self._promise is not None:
            self._name = self._identity + self._invocation + self._promise
            self._promise = None
            self._has_promised = True
            self.is_paused = False
        name = self._name + line
        self._name = name if len(name) <= _NAME_BYTES else _digest(name)
        self._mark = None
        self.passed.clear()
        self.skipped = 0

    def returned(self, answer: str, is_replay: bool) -> None:
        """The operation has ended, with this answer."""
        if self._process is None:
            return
        self._promise = None
        if self._has_promised and self._derives:
            # The name rests on a promise. A wrong one may show in no step, but in the attributes.
            self._promise = self._promised((), is_replay, "returning")
            self._name += self._promise or b""
        self._between_operations()
        self._mark = _digest(self._name + answer.encode())

    def promise(self, live: tuple[object, ...], is_replay: bool) -> None:
        """The program has called `mark`."""
        if self._process is not None:
            self.skipped += 1
            self._promise = self._promised(live, is_replay)
            self.is_paused = self._promise is not None
            self._mark = None

    def mark_lines(self) -> str:
        """What to print before the next answer."""
        promise = (self._promise or b"").decode()
        if self._mark is None or not self._derives:
            return promise
        return f'{promise}{{"mark":"{self._mark.decode()}","derived":true}}\n'

    def take_excuse(self) -> str | None:
        """Why a mark could not be made, if slmem has yet to be told."""
        excuse = self._unmarked
        self._unmarked = None
        return excuse

    def function(self, closure: FunctionType | None) -> Scope:
        """Begins the scope of a function, whose shared variables `closure` has captured."""
        anchor = Anchor()
        if _is_operation(sys._getframe(1)):
            anchor.name = b""
        return Scope(self, anchor, (closure and closure.__closure__) or ())

    def checkpoint(self, scope: Scope, site: str, dead: tuple[str, ...]) -> None:
        """Names the state. The caller's caller is at `site`."""
        point = (self._name, self.skipped, site)
        name = self._names.get(point)
        anchor = scope.anchor
        if anchor.name is None:
            name = name or _digest(repr(point))
            self._drop_anchor(scope, point, name, dead)
        elif name is None:
            frame = sys._getframe(2)
            # A promise adds a mark to the return, which histories that merge must agree on.
            place = [site, frame.f_globals.get("__name__"), self._has_promised]
            hidden = [anchor.name, len(anchor.pinned), *anchor.pinned]
            name = self._describe(point, [*place, *hidden, *_variables(frame, scope, dead)])
        self._names[point] = self._mark = self._name = name
        self.skipped = 0

    def _drop_anchor(self, scope: Scope, point: _Point, name: bytes, dead: tuple[str, ...]) -> None:
        usual = [self._process, getattr(self._process, "__dict__", None)]
        if point in self._pins_only_the_process:
            pinned = usual
        else:
            description = Description(self._statics.names)
            try:
                description.of_all(self._roots(_variables(sys._getframe(3), scope, dead)))
            except Opaque as cause:
                self._give_up(cause, point[2])
                return
            pinned = description.objects
            if list(map(id, pinned)) == list(map(id, usual)):
                self._pins_only_the_process.add(point)
        scope.anchor.name = name
        scope.anchor.pinned = pinned

    def _between_operations(self) -> None:
        point = (self._name, self.skipped, "")
        name = self._names.get(point) or self._describe(point, [])
        self._names[point] = self._name = name
        self.skipped = 0
        self.is_paused = True

    def _roots(self, values: list[object]) -> list[object]:
        changes = self._statics.changes()
        return [self._process, self._identity, len(changes), *changes, *values]

    def _describe(self, point: _Point, values: list[object]) -> bytes:
        """A name for the state, or failing that for the history."""
        try:
            if self._derives:
                return _digest(Description(self._statics.names).of_all(self._roots(values)))
        except Opaque as cause:
            self._give_up(cause, point[2])
        return _digest(repr(point))

    def _promised(self, live: tuple[object, ...], is_replay: bool, place: str = "") -> bytes | None:
        """The line for a hand-written mark. slmem tests it, so only a replay may recall it."""
        point = (self._name, self.skipped, place)
        if is_replay and (line := self._promises.get(point)):
            return line
        place = place or _place(sys._getframe())
        description = Description(self._statics.code_names)
        try:
            texts = [description.of_all([value]) for value in (*live, self._process)]
        except Opaque as cause:
            self._give_up(cause, place)
            return None
        line = json.dumps({"mark": [place, *texts]}).encode() + b"\n"
        if len(line) <= 10 * _NAME_BYTES:
            self._promises.setdefault(point, line)
        return line

    def _give_up(self, cause: object, site: str = "") -> None:
        excuse = f"at {site}, {cause}" if site else str(cause)
        if excuse not in self._told:
            self._told.add(excuse)
            self._unmarked = excuse


def _is_operation(frame: FrameType) -> bool:
    """Whether slmem has called this frame directly, so that nothing is hidden above it."""
    caller = frame.f_back
    if caller is None or caller.f_code is not invoke.__code__:
        return False
    operation = caller.f_locals.get("operation")
    return type(operation) is MethodType and type(operation.__func__) is FunctionType


def _variables(frame: FrameType, scope: Scope, dead: tuple[str, ...]) -> list[object]:
    """What a frame holds that may matter again."""
    values: list[object] = [sys.exc_info()[1], len(scope.held), *scope.held]
    for name, value in sorted(frame.f_locals.items()):
        if name not in dead and not name.startswith("@"):
            values += (name, value)
    return values


def _place(frame: FrameType | None) -> str:
    """The line that each of the program's frames has reached."""
    lines = []
    while frame is not None and frame.f_code is not invoke.__code__:
        if not frame.f_globals.get("__name__", "").startswith("slmem.program."):
            lines.append(f"{frame.f_code.co_name}:{frame.f_lineno}")
        frame = frame.f_back
    return " in ".join(lines)

"""Tests of programs that are written over `slmem.program`, for pytest and the like.

    def test_it_is_strong():
        found = testing.explore("mine.py", object="snapshot", program="update 1 | scan")
        assert found["verdict"] == "strong", found["witness"]

`explore`, `run` and `game` call the `slmem` on the PATH, and give what its `--json` prints.
Each keyword is a flag: `play_on="strong"` is `--play-on strong`. `use` takes a mapping.
"""

from __future__ import annotations

import json
import os
import random
import shlex
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

from slmem.program._steps import Process, invoke

__all__ = ["Failure", "Simulation", "explore", "game", "run"]

_Path = str | os.PathLike[str]


class Failure(Exception):
    """slmem gave no answer. A verdict, even a bad one, is no failure."""


def explore(file: _Path, **flags: object) -> dict[str, Any]:
    """Searches every schedule of an algorithm."""
    return _slmem("explore", file, flags)


def run(file: _Path, **flags: object) -> dict[str, Any]:
    """Runs an algorithm as real processes, and checks their history."""
    return _slmem("run", file, flags)


def game(file: _Path, **flags: object) -> dict[str, Any]:
    """Computes the best adversary of a game, and lets it play."""
    return _slmem("game", file, flags)


def _slmem(verb: str, file: _Path, flags: Mapping[str, object]) -> dict[str, Any]:
    words = ["slmem", verb, "--json", "--command", shlex.join([sys.executable, os.fspath(file)])]
    for name, value in flags.items():
        if name == "use" and isinstance(value, Mapping):
            words += [f"--use={key}={spec}" for key, spec in value.items()]
        elif name == "input":
            words.append(f"--input={json.dumps(value)}")
        elif value is not None and value is not False:
            words.append(f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}"))
    ended = subprocess.run(words, capture_output=True, text=True, check=False)
    if ended.returncode not in (0, 1, 3):
        raise Failure(ended.stderr.strip())
    answer: dict[str, Any] = json.loads(ended.stdout)
    return answer


class Simulation:
    """Runs whole operations one at a time, here in this interpreter, where a debugger works.

    `objects` stand in for those of `--use`: each needs a method for each operation called.
    """

    def __init__(
        self,
        process: type[Process],
        processes: int,
        objects: Mapping[str, object] | None = None,
        seed: int = 0,
    ) -> None:
        self.processes = [process(id, processes) for id in range(processes)]
        self.registers: dict[str, Any] = {}
        self._objects = objects or {}
        self._coins = random.Random(seed)

    def invoke(self, process: int, f: str, value: object = None) -> Any:
        """Runs one operation of one process, and gives its result."""
        return _as_json(invoke(self, self.processes[process], f, _as_json(value)))

    def request(self, request: dict[str, Any]) -> Any:
        """Takes one step."""
        value = _as_json(request.get("value"))
        if "write" in request:
            self.registers[request["write"]] = value
            return None
        if "read" in request:
            return _as_json(self.registers.get(request["read"]))
        if "flip" in request:
            return self._coins.randrange(request["flip"])
        operation = getattr(self._objects[request["call"]], request["f"])
        return _as_json(operation() if value is None else operation(value))

    def mark(self, *ignored: object) -> None:
        """Marks matter only to a search."""


def _as_json(value: object) -> Any:
    """The value as slmem would hand it back."""
    return json.loads(json.dumps(value, allow_nan=False))

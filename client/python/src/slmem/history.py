"""Histories for `slmem check`."""

from __future__ import annotations

import inspect
import json
import os
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from slmem.transport import Error

_Result = TypeVar("_Result")


class Recorder:
    """Writes operations to a file as they happen. Threads may share it.

    Times are the host's wall clock, so `slmem check` can merge the files of several
    programs on one host.
    """

    def __init__(self, path: str | os.PathLike[str], model: str, processes: int) -> None:
        self._file = open(path, "w", encoding="utf-8", buffering=1)  # noqa: SIM115
        self._turn = threading.Lock()
        self._write(slmem_history=1, model=model, processes=processes)

    def record(
        self, process: int, f: str, operation: Callable[..., _Result], *arguments: object
    ) -> _Result:
        """Calls `operation(*arguments)`, and records it as the model's operation `f`."""
        if inspect.iscoroutinefunction(operation):
            raise TypeError("this operation must be awaited: use record_async")
        with self._invoked(process, f, arguments):
            result = operation(*arguments)
        self._write(type="ok", process=process, value=result, time=time.time_ns())
        return result

    async def record_async(
        self, process: int, f: str, operation: Callable[..., Awaitable[_Result]], *arguments: object
    ) -> _Result:
        """As `record`, for an operation of `slmem.aio`."""
        with self._invoked(process, f, arguments):
            result = await operation(*arguments)
        self._write(type="ok", process=process, value=result, time=time.time_ns())
        return result

    @contextmanager
    def _invoked(self, process: int, f: str, arguments: tuple[object, ...]) -> Iterator[None]:
        value = arguments[0] if len(arguments) == 1 else arguments or None
        self._write(type="invoke", process=process, f=f, value=value, time=time.time_ns())
        try:
            yield
        except BaseException as error:
            failed = isinstance(error, Error) and not error.may_have_happened
            self._write(type="fail" if failed else "info", process=process, time=time.time_ns())
            raise

    def _write(self, **line: object) -> None:
        with self._turn:
            self._file.write(json.dumps(line) + "\n")

    def close(self) -> None:
        """Closes the file."""
        self._file.close()

    def __enter__(self) -> Recorder:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

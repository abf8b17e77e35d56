"""A snapshot that is linearizable, but not strongly: a scan reads until two passes agree.

A scan takes effect between its last two passes, and which those are is decided later.

    slmem explore --object snapshot --command 'python3 examples/snapshot_double_collect.py' \
        --program 'update 1 | update 1 | scan'
"""

from typing import Any

from slmem.program import Process, read, serve, write


def entry(p: int) -> Any:
    """How many updates process p has made, and its value."""
    return read(f"entry/{p}") or [0, None]


class DoubleCollect(Process):
    def update(self, value: object) -> None:
        # The count is read, and not remembered, so that it outlives a crash.
        count, _ = entry(self.id)
        write(f"entry/{self.id}", [count + 1, value])

    def scan(self) -> list[object]:
        while True:
            first = [entry(p) for p in range(self.n)]
            second = [entry(p) for p in range(self.n)]
            if first == second:
                return [value for _, value in second]


if __name__ == "__main__":
    serve(DoubleCollect)

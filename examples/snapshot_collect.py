"""A snapshot that is wrong: a scan reads each entry once.

It can see one update, and miss another that had ended before that one began.

    slmem explore --object snapshot --command 'python3 examples/snapshot_collect.py' \
        --program 'update 1 | update 1 | scan'
"""

from slmem.program import Process, read, serve, write


class Collect(Process):
    def update(self, value: object) -> None:
        write(f"entry/{self.id}", value)

    def scan(self) -> list[object]:
        return [read(f"entry/{p}") for p in range(self.n)]


if __name__ == "__main__":
    serve(Collect)

"""A counter of your own, on raw registers, run through the proxy and checked.

    slmem serve &
    slmem proxy --upstream 127.0.0.1:7411 --jitter 1ms --cut 0.01 &
    python own_algorithm.py

With --wrong all processes share one register, and the checker catches a lost increment.
"""

import argparse
import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor

import slmem

PROCESSES = 3


class Counter:
    """Each process counts in a register of its own, and a read adds them up."""

    def __init__(self, session: slmem.Session, wrong: bool) -> None:
        self.session = session
        self.own = "count/0" if wrong else f"count/{session.process}"

    def inc(self) -> None:
        count = int(self.session.read(self.own) or b"0")
        self.session.write(self.own, b"%d" % (count + 1))

    def read(self) -> int:
        counts = self.session.run([slmem.Read(f"count/{p}") for p in range(PROCESSES)])
        return sum(int(count or b"0") for count in counts)


def main() -> int:
    parser = argparse.ArgumentParser(description="Runs a counter, and checks its history.")
    parser.add_argument("--proxy", default="127.0.0.1:7412")
    parser.add_argument("--history", default="history.jsonl")
    parser.add_argument("--wrong", action="store_true")
    flags = parser.parse_args()
    space = f"counter-{uuid.uuid4()}"

    def work(process: int) -> None:
        with slmem.Session(flags.proxy, space, "my-counter", PROCESSES, process) as session:
            counter = Counter(session, flags.wrong)
            for _ in range(100):
                recorder.record(process, "inc", counter.inc)
                recorder.record(process, "read", counter.read)

    recorder = slmem.Recorder(flags.history, "counter", PROCESSES)
    with recorder, ThreadPoolExecutor(PROCESSES) as threads:
        list(threads.map(work, range(PROCESSES)))
    return subprocess.run(["slmem", "check", flags.history], check=False).returncode


if __name__ == "__main__":
    sys.exit(main())

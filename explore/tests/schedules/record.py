"""Has a release of slmem write the schedules that every later one must replay.

    python3 record.py SLMEM FOLDER

SLMEM is the release's binary, and FOLDER is named after its version. A folder is written once,
and never again: a schedule that no longer replays means that a released name changed its steps.
The folder 0.1.0 holds the witnesses that that release shipped.
"""

import json
import random
import shutil
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Iterator
from pathlib import Path

# Each process's operations. A value that is left out is made up from the seed.
PROGRAMS = {
    "register": "write; read | write; read",
    "aba": "write; write; read; restart; write | read; read; restart; read | write; read; read",
    "snapshot": "update; scan; scan; restart; update | scan; update; update | scan; restart; scan",
    "counter": "inc; read; restart; inc | read; inc; read | inc; read",
    "max": "write; read; restart; write | read; write | write; read",
    "set": "insert 1; read; restart; insert 2 | contains 1; insert 3 | read",
    "map": "put 1 2; get 1; restart; put 2 3 | put 1 4; get 2 | get 1",
    "clock": "merge; read; restart; merge | read; merge | read",
}

# Each of these runs under the random scheduler.
SCHEDULED = [
    "register:strong",
    "aba:strong",
    "aba:printed",
    "aba:linearizable",
    "aba:forgetful",
    "snapshot:strong/flagged",
    "snapshot:shortcut/flagged",
    "snapshot:strong/double-collect",
    "snapshot:shortcut/double-collect",
    "snapshot:strong/afek",
    "snapshot:versioned",
    "snapshot:flagged",
    "snapshot:no-aba/double-collect",
    "snapshot:double-collect",
    "snapshot:afek",
    "snapshot:collect",
    "counter:strong/flagged",
    "counter:strong/double-collect",
    "counter:collect",
    "counter:general/strong/flagged",
    "counter:general/shortcut/flagged",
    "counter:general/double-collect",
    "max:strong/flagged",
    "max:array/100",
    "max:general/strong/flagged",
    "set:general/strong/flagged",
    "map:general/strong/flagged",
    "clock:general/strong/flagged",
]

# These also run under pct, whose long turns give quiet scans, and with crashes inside operations.
CLOSELY_WATCHED = [
    "aba:strong",
    "snapshot:strong/flagged",
    "snapshot:shortcut/flagged",
    "counter:strong/flagged",
    "counter:general/strong/flagged",
    "counter:general/shortcut/flagged",
    "map:general/strong/flagged",
]

# What the explorer is asked, for each witness.
WITNESSES = {
    "snapshot:afek": ["--program", "update 1 | update 1 | scan"],
    "snapshot:collect": ["--program", "update 1 | update 1 | scan"],
    "snapshot:double-collect": ["--program", "update 1 | update 1 | scan"],
    "snapshot:flagged": ["--program", "update 1; update 2 | scan | scan"],
    "register:retrying": ["--program", "write 1 | read | cut"],
    "aba:forgetful": ["--program", "write 1; write 1; write 1 | read; read", "--crashes", "1"],
    # A strong object's witness is a cycle in which a process starves. This search takes minutes.
    "snapshot:strong/flagged": ["--every-program", "update 1 | scan"],
}

# The operations of each process that crashes, and the number of moves that they all make.
CRASHING = {
    "aba": ("write {n}; read", 60),
    "snapshot": ("update {n}; scan", 300),
    "counter": ("inc; read", 400),
    "map": ("put 1 {n}; get 1", 400),
}


def slmem(*arguments: str | Path) -> None:
    """Runs the release. Exit code 1 is a verdict, which the weak objects earn."""
    done = subprocess.run([sys.argv[1], *arguments], stdout=subprocess.DEVNULL, check=False)
    if done.returncode not in (0, 1):
        sys.exit(f"slmem {arguments} exited with {done.returncode}")


def chosen(spec: str) -> list[str]:
    kind, implementation = spec.split(":")
    return ["--object", kind, "--impl", implementation]


def file_of(spec: str, origin: str) -> Path:
    return Path(sys.argv[2], f"{spec.replace(':', '-').replace('/', '_')}.{origin}.txt")


def scheduled(spec: str, origin: str, *flags: str) -> None:
    with tempfile.TemporaryDirectory() as out:
        slmem("run", *chosen(spec), *flags, "--seed", "1", "--out", out)
        shutil.copy(Path(out, "schedule.txt"), file_of(spec, origin))


def operations(history: Path, process: int) -> Iterator[deque[str]]:
    """The moves of each operation of one process, as a schedule has them."""
    for line in history.read_text().splitlines():
        event = json.loads(line)
        if event.get("process") == process and event.get("type") in ("ok", "info"):
            steps = deque(step for _, step in event["cost"].get("trace", []))
            if event["type"] == "ok":
                result = json.dumps(event.get("value"), separators=(",", ":"))
                steps.append(f"{steps.pop() if steps else 'local'} => {result}")
            yield steps


def crashing(spec: str) -> None:
    """No scheduler crashes a process. So this picks who moves and who crashes, lets the release
    follow that, and fills in the steps and results from the history that the release wrote."""
    pair, length = CRASHING[spec.split(":")[0]]
    parts = ["; ".join(pair.format(n=3 * turn + p) for turn in range(12)) for p in range(3)]
    header = ["slmem-schedule 1", f"object {spec}", f"program {' | '.join(parts)}", ""]
    choices = random.Random(1)
    outline = [str(choices.randrange(3)) for _ in range(length)]
    for place in choices.sample(range(length // 2), 5):
        outline[place] += " crash"

    file = file_of(spec, "crashes")
    file.write_text("\n".join(header + outline))
    with tempfile.TemporaryDirectory() as out:
        slmem("run", "--schedule", file, "--out", out)
        recorded = [deque(operations(Path(out, "history.jsonl"), p)) for p in range(3)]
    running: list[deque[str]] = [deque() for _ in range(3)]
    for place, move in enumerate(outline):
        process = int(move[0])
        if not move.endswith("crash"):
            running[process] = running[process] or recorded[process].popleft()
            outline[place] += f" {running[process].popleft()}"
    file.write_text("\n".join(header + outline) + "\n")
    slmem("run", "--schedule", file)


def main() -> None:
    Path(sys.argv[2]).mkdir()
    for spec in SCHEDULED:
        scheduled(
            spec, "random", "--scheduler", "random", "--program", PROGRAMS[spec.split(":")[0]]
        )
    for spec in CLOSELY_WATCHED:
        scheduled(spec, "pct", "--scheduler", "pct", "--processes", "3", "--ops", "6")
        crashing(spec)
    for spec, question in WITNESSES.items():
        slmem("explore", *chosen(spec), *question, "--witness", file_of(spec, "witness"))
    # The general construction saves its first checkpoint after 256 changes.
    flags = ["--scheduler", "pct", "--depth", "20", "--program", "inc | inc", "--repeat", "135"]
    scheduled("counter:general/strong/flagged", "checkpoint", *flags)


if __name__ == "__main__":
    main()

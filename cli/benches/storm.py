"""`slmem game` beside the Storm model checker, on the shared coin of `examples/walk.py`.

    cargo build --release
    python3 cli/benches/storm.py target/release/slmem

It needs `pip install stormpy ./client/python`. Each side's time covers building its state
space and solving it. slmem's also covers starting itself and Python, and testing the marks.
Storm runs with its defaults, in this process, on a PRISM model of the same program.
"""

import argparse
import json
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from fractions import Fraction
from pathlib import Path

import stormpy

WALK = Path(__file__).resolve().parents[2] / "examples" / "walk.py"

# Processes, K, and whether the answer must be exact.
GAMES = [(4, 2, True), (4, 4, True), (6, 2, False)]
QUESTIONS = [
    ("--minimize", "all-1", 'Pmin=? [F "returned" & "ones"]'),
    ("--maximize", "disagree", 'Pmax=? [F "returned" & !"ones" & !"zeros"]'),
]

PROCESS = """
module process{p}
    at{p}: [0..3];  // It flips, adds, reads, or has returned.
    side{p}: [0..1];
    [] at{p}=0 -> 1/2: (at{p}'=1) + 1/2: (at{p}'=1) & (side{p}'=1);
    [] at{p}=1 -> (at{p}'=2) & (side{p}'=0) & (position'=position + 2 * side{p} - 1);
    [] at{p}=2 & position>={edge} -> (at{p}'=3) & (side{p}'=1);
    [] at{p}=2 & position<=-{edge} -> (at{p}'=3);
    [] at{p}=2 & position<{edge} & position>-{edge} -> (at{p}'=0);
endmodule
"""


def prism(processes: int, k: int) -> str:
    def label(name: str, condition: str) -> str:
        return f'label "{name}" = {" & ".join(map(condition.format, range(processes)))};\n'

    reach = (k + 1) * processes
    return (
        f"mdp\nglobal position: [-{reach}..{reach}] init 0;\n"
        + "".join(PROCESS.format(p=p, edge=k * processes) for p in range(processes))
        + label("returned", "at{}=3")
        + label("ones", "side{}=1")
        + label("zeros", "side{}=0")
    )


def storm(processes: int, k: int, exact: bool, question: str) -> tuple[float, Fraction, int]:
    """The seconds that it takes, its value, and its number of states."""
    with tempfile.NamedTemporaryFile("w", suffix=".prism") as file:
        file.write(prism(processes, k))
        file.flush()
        started = time.perf_counter()
        program = stormpy.parse_prism_program(file.name)
    asked = stormpy.parse_properties(question, program)
    model = stormpy.build_model[stormpy.Rational if exact else float](program, asked)
    result = stormpy.model_checking(model, asked[0], only_initial_states=True)
    seconds = time.perf_counter() - started
    return seconds, Fraction(str(result[model.initial_states[0]].value)), model.nr_states


def slmem(binary: str, processes: int, k: int, goal: list[str]) -> tuple[float, dict[str, str]]:
    """The seconds that it takes, and its answer."""
    words = [binary, "game", "--command", shlex.join([sys.executable, str(WALK)]), *goal, "--json"]
    words += [f"--processes={processes}", f"--input={k}", "--use=counter=counter:atomic"]
    started = time.perf_counter()
    printed = subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout
    return time.perf_counter() - started, json.loads(printed)


def main() -> None:
    parser = argparse.ArgumentParser(description="Times slmem and Storm on the same games.")
    parser.add_argument("slmem", help="the binary")
    parser.add_argument("--repeats", type=int, default=3, help="times are the median of these")
    parser.add_argument("--games", type=int, default=len(GAMES), help="only so many of them")
    flags = parser.parse_args()

    print("n, K  goal      slmem: s   states   Storm: s    states   ratio  Storm's error")
    for processes, k, exact in GAMES[: flags.games]:
        for flag, goal, question in QUESTIONS:
            ours, theirs = [], []
            for _ in range(flags.repeats):
                seconds, answer = slmem(flags.slmem, processes, k, [flag, goal])
                ours.append(seconds)
                seconds, value, states = storm(processes, k, exact, question)
                theirs.append(seconds)
            lower, upper = float(answer["lower"]), float(answer["upper"])
            error = max(0, lower - value, value - upper)
            if upper - lower > 1e-6 or error > 1e-3 or (exact and answer["optimal"] != str(value)):
                sys.exit(f"slmem gives {answer}, and Storm {value}")
            our, their = statistics.median(ours), statistics.median(theirs)
            print(
                f"{processes}, {k}  {goal:<9} {our:8.2f} {answer['states']:8} {their:10.2f}"
                f" {states:9} {our / their:7.2f}  {'exact' if exact else f'{error:.1e}'}",
                flush=True,
            )


if __name__ == "__main__":
    main()

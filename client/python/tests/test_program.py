"""slmem.program and slmem.testing, against the `slmem` that is on the PATH."""

import re
import subprocess
import sys
import textwrap

import pytest

from slmem import testing
from slmem.program import Object, Process, flip, read, write

REGISTER = """
class Mine(Process):
    def write(self, value):
        print("a log line")
        write("X", value)

    def read(self):
        return read("X")
"""


@pytest.fixture
def saved(tmp_path):
    def saved(source, served="Mine"):
        path = tmp_path / "mine.py"
        path.write_text(f"from slmem.program import *\n{textwrap.dedent(source)}\nserve({served})")
        return path

    return saved


def test_no_grpc_is_needed():
    code = "import sys; sys.modules['grpc'] = None; import slmem.program, slmem.testing"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_simulation_runs_whole_operations():
    class Tally:
        total = 0

        def add(self, amount):
            self.total += amount

    class Mine(Process):
        def put(self, value):
            write("X", (self.id, value))
            Object("tally").add(1 + flip(1))

        def get(self):
            return read("X")

    tally = Tally()
    simulation = testing.Simulation(Mine, 2, {"tally": tally})
    simulation.invoke(1, "put", None)
    assert (simulation.invoke(0, "get"), tally.total) == ([1, None], 1)


def test_a_verdict_is_a_result_and_a_crash_a_failure(saved):
    flags = {"object": "register", "program": "write 1; read | read"}
    assert testing.explore(saved(REGISTER), **flags)["verdict"] == "strong"
    assert testing.run(saved(REGISTER), **flags)["verdict"] == "linearizable"
    wrong = saved(REGISTER.replace('read("X")', 'read("Y")'))
    assert testing.explore(wrong, **flags)["verdict"] == "not-linearizable"
    with pytest.raises(testing.Failure, match="ZeroDivisionError"):
        testing.explore(saved(REGISTER.replace('read("X")', "1 / 0")), **flags)


def test_an_abandoned_operation_takes_no_more_steps(saved):
    source = REGISTER.replace(
        'return read("X")',
        """try:
            return read("X")
        except Exception:
            return "caught"
        finally:
            write("done", True)""",
    )
    found = testing.explore(saved(source), object="register", program="write 1 | read; read")
    assert found["verdict"] == "strong"


@pytest.mark.parametrize(("live", "right"), [("coin", True), ("", False)])
def test_a_mark_holds_the_attributes_and_must_name_the_locals(saved, live, right):
    source = f"""
        class Mine(Process):
            def main(self):
                self.coins = {{flip()}}
                coin = flip()
                mark({live})
                read("X")
                return coin + max(self.coins)
    """
    path = saved(source, "Mine, {'both': lambda outputs: outputs == [2]}")
    if right:
        assert testing.game(path, processes=1, maximize="both", trials=0)["optimal"] == "1/4"
    else:
        with pytest.raises(testing.Failure, match="wrong mark"):
            testing.game(path, processes=1, maximize="both", trials=0)


def test_petersons_lock_needs_no_mark(saved):
    source = """
        class Mine(Process):
            def inc(self):
                other = 1 - self.id
                write(f"want/{self.id}", True)
                write("turn", other)
                while read(f"want/{other}") and read("turn") == other:
                    pass
                write("count", self.read() + 1)
                write(f"want/{self.id}", False)

            def read(self):
                return read("count") or 0
    """
    flags = {"object": "counter", "program": "inc; read | inc"}
    assert testing.explore(saved(source), **flags)["verdict"] == "strong"
    unlocked = saved(source.replace('read("turn") == other', "False"))
    assert testing.explore(unlocked, **flags)["verdict"] == "not-linearizable"


def test_a_count_in_a_slot_is_part_of_the_state(saved):
    source = """
        class Mine(Process):
            __slots__ = ("count",)

            def __init__(self, id, n):
                super().__init__(id, n)
                self.count = 0

            def write(self, value):
                self.count = (self.count + 1) % 5
                write("X", value if self.count else None)

            def read(self):
                return read("X")
    """
    found = testing.explore(saved(source), object="register", every_program="write 1 | read")
    assert found["verdict"] == "not-linearizable"


def test_a_global_that_outlives_a_start_and_changes_nothing_does_no_harm(saved):
    source = "reads = []\n" + REGISTER.replace("return", "reads.append(1); read('Y'); return")
    found = testing.explore(saved(source), object="register", program="write 1 | read; read")
    assert found["verdict"] == "strong"


def test_a_traceback_has_only_the_programs_frames(saved):
    source = """
        class Mine(Process):
            def read(self):
                try:
                    write("X", {1})
                except TypeError as error:
                    raise ValueError("mine") from error
    """
    with pytest.raises(testing.Failure) as failure:
        testing.explore(saved(source), object="register", program="read")
    files = re.findall(r'File ".*/(.*)", line (\d+)', str(failure.value))
    assert files == [("mine.py", "6"), ("mine.py", "8")]


@pytest.mark.parametrize(
    ("body", "served", "advice"),
    [
        ("def __init__(self): pass", "Mine", "def __init__(self, id, n):"),
        (
            "def __init__(self, id, n): pass\n    def read(self): self.id",
            "Mine",
            "must call `super",
        ),
        ("def read(self): return {1}", "Mine", "`read` returned what cannot be sent"),
        ("def read(self): return [{1}]", "Mine", "use `sorted(value)`"),
        ("def read(self): return Entry()", "Mine", "use `dataclasses.asdict(value)`"),
        ("def read(self): write('X', Entry())", "Mine", "use `dataclasses.asdict(value)`"),
        ("def read(self): yield", "Mine", "with no `yield`"),
        ("def get(self): pass", "Mine", "has no operation 'read'; it has get"),
        ("pass", "", "give `serve` your class"),
        ("pass", "Mine(0, 1)", "not an instance"),
    ],
)
def test_a_usual_mistake_is_told_what_to_do(saved, body, served, advice):
    entry = "import dataclasses\n@dataclasses.dataclass\nclass Entry: pass"
    path = saved(f"{entry}\nclass Mine(Process):\n    {body}", served)
    with pytest.raises(testing.Failure, match=re.escape(advice)):
        testing.explore(path, object="register", program="read")


def test_a_mark_that_only_some_histories_pass_is_not_blamed(saved):
    source = REGISTER.replace(
        'return read("X")',
        """if read("X"):
            mark()
            read("Y")
        read("Y")
        return read("X")""",
    )
    found = testing.explore(saved(source), object="register", program="write 1 | read; read")
    assert found["verdict"] == "strong"


def test_a_witness_replays_though_the_program_follows_a_set_of_strings(saved, tmp_path):
    source = """
        class Mine(Process):
            def update(self, value):
                write(f"entry/{self.id}", value)

            def scan(self):
                seen = {key: read(key) for key in {f"entry/{p}" for p in range(self.n)}}
                return [seen[f"entry/{p}"] for p in range(self.n)]
    """
    path = saved(source)
    witness = tmp_path / "witness"
    program = "update 1 | update 2 | scan"
    found = testing.explore(path, object="snapshot", program=program, witness=witness)
    assert (found["verdict"], found["trusts_marks"]) == ("not-linearizable", False)
    assert testing.run(path, schedule=witness)["verdict"] == "not-linearizable"


def test_a_program_that_is_not_deterministic_is_noticed(saved):
    source = "import random\n" + REGISTER.replace(
        'return read("X")', 'return [read("X") for _ in range(random.randint(1, 3))][0]'
    )
    with pytest.raises(testing.Failure, match="not deterministic"):
        testing.explore(saved(source), object="register", program="write 1 | read; read")


@pytest.mark.parametrize("head", ["pass", "mark(tries)", "mark()"])
def test_a_count_of_tries_is_kept_or_its_mark_is_refused(saved, head):
    source = f"""
        class Mine(Process):
            def main(self):
                for tries in range(20):
                    {head}
                    if flip(10) == 0:
                        return False
                return True
    """
    path = saved(source, "Mine, {'fails': lambda outputs: outputs[0]}")
    if head == "mark()":
        with pytest.raises(testing.Failure, match="wrong mark"):
            testing.game(path, processes=1, maximize="fails", trials=0)
    else:
        found = testing.game(path, processes=1, maximize="fails", trials=0)
        assert found["optimal"] == f"{9**20}/{10**20}"
        assert found["trusts_marks"] == (head != "pass")

"""slmem.program and slmem.testing, against the `slmem` that is on the PATH."""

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

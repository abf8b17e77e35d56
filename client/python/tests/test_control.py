"""Steering a proxy."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import slmem
from slmem import Read, Write
from slmem.control import Fault


def test_an_adversary_sees_each_step_and_chooses_its_time(start):
    proxy = start(f"proxy --upstream {start('serve')}")
    writer, reader = (slmem.Session(proxy, "s", "test", 2, p, timeout=60) for p in range(2))
    with slmem.Control(proxy) as control, writer, reader, ThreadPoolExecutor() as pool:
        assert control.hold("s", 0) == 1
        running = pool.submit(writer.run, [Write("k", b"v"), Read("k")])
        (lane,) = control.pending("s", 0, wait=30)
        assert (lane.held, lane.step, reader.read("k")) == (True, Write("k", b"v"), None)
        assert control.step("s", 0) == (Write("k", b"v"), None)
        reader.write("k", b"w")
        assert control.step("s", 0) == (Read("k"), b"w")
        assert running.result() == [None, b"w"]
        assert control.release() == 2
        control.cut("s", 1)
        assert reader.read("k") == b"w"
        assert [lane.cuts for lane in control.pending()] == [0, 1]


def test_faults_are_set_listed_and_ended(start):
    with slmem.Control(start(f"proxy --upstream {start('serve')}")) as control:
        control.faults("s", delay=0.005, cut=0.5, rules='[[rule]]\ndo = "cut"\nkey = "X"')
        control.withhold("s", 0)
        control.partition(process=1)
        faults, *verbs = control.status()
        assert faults.space == "s" and "5ms" in faults.what and "X" in faults.what
        assert set(verbs) == {Fault("s", 0, "withhold"), Fault(None, 1, "partition")}
        control.deliver()
        control.heal()
        assert control.status() == [faults]
        control.reset()
        assert control.status() == []
        with pytest.raises(slmem.Error, match="cut"):
            control.faults(cut=2)
        with pytest.raises(ValueError, match="negative"):
            control.faults(delay=-1)

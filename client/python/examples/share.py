"""Shares a snapshot or a counter with other programs, and records what it sees."""

import argparse

import slmem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--gateway", default="127.0.0.1:7413")
parser.add_argument("--object", choices=["snapshot", "counter"], default="snapshot")
parser.add_argument("--processes", type=int, default=3)
parser.add_argument("--process", type=int, default=0)
parser.add_argument("--rounds", type=int, default=10)
parser.add_argument("--history", default="history.jsonl")
flags = parser.parse_args()

gateway = slmem.Gateway(flags.gateway)
with gateway, slmem.Recorder(flags.history, flags.object, flags.processes) as recorder:
    if flags.object == "snapshot":
        with gateway.join(slmem.Snapshot, "snapshot", flags.processes, flags.process) as snapshot:
            for number in range(flags.rounds):
                recorder.record(flags.process, "update", snapshot.update, {"python": number})
                print(recorder.record(flags.process, "scan", snapshot.scan))
    else:
        with gateway.join(slmem.Counter, "counter", flags.processes, flags.process) as counter:
            for _ in range(flags.rounds):
                recorder.record(flags.process, "add", counter.add, 1)
                print(recorder.record(flags.process, "read", counter.read))

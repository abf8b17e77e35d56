"""The `snapshot` game of three processes, played several times, each on a new snapshot.

In each round process 0 updates and then flips a coin, process 1 updates, and process 2
scans. `match` is that every scan shows process 0's update just if its coin showed 1.

    slmem game --command 'python3 examples/streak.py' --processes 3 --input 2 \
        --use round0=snapshot:double-collect --use round1=snapshot:double-collect --maximize match
"""

from slmem.program import Object, Process, flip, serve


class Streak(Process):
    def main(self, rounds: int) -> list[int | None]:
        return [self._play(Object(f"round{number}")) for number in range(rounds)]

    def _play(self, snapshot: Object) -> int | None:
        if self.id == 2:
            return snapshot.scan()[0] or 0
        snapshot.update(1)
        return flip() if self.id == 0 else None


if __name__ == "__main__":
    serve(Streak, {"match": lambda outputs: outputs[0] == outputs[2]})

"""The shared coin of Aspnes and Herlihy, "Fast Randomized Consensus Using Shared Memory".

Each process moves a counter up or down at random, until it is K times n from 0. Whatever
the adversary does, all then return the same side with a fair chance.

    slmem game --command 'python3 examples/walk.py' --processes 2 --input 2 \
        --use counter=counter:atomic --maximize disagree --play-on strong
"""

from slmem.program import Goal, Object, Process, flip, serve

counter = Object("counter")

GOALS: dict[str, Goal] = {
    "all-1": lambda outputs: all(output == 1 for output in outputs),
    "disagree": lambda outputs: len(set(outputs)) > 1,
}


class Walk(Process):
    def main(self, k: int) -> int:
        while True:
            counter.add(1 if flip() else -1)
            position = counter.read()
            if abs(position) >= k * self.n:
                return 1 if position > 0 else 0


if __name__ == "__main__":
    serve(Walk, GOALS)

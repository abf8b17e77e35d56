"""A shared coin by voting: cast random votes until there are enough, and take the majority.

    slmem game --command 'python3 examples/vote.py' --processes 2 --input 3 \
        --use votes=snapshot:double-collect --maximize disagree
"""

from slmem.program import Object, Process, flip, serve
from walk import GOALS

votes = Object("votes")


class Vote(Process):
    def main(self, enough: int) -> int:
        cast = total = 0
        while True:
            cast, total = cast + 1, total + (1 if flip() else -1)
            votes.update([cast, total])
            entries = [entry for entry in votes.scan() if entry]
            if sum(count for count, _ in entries) >= enough:
                return 1 if sum(tally for _, tally in entries) > 0 else 0


if __name__ == "__main__":
    serve(Vote, GOALS)

"""Randomized binary consensus on a snapshot.

It is the protocol of Aspnes and Herlihy, "Fast Randomized Consensus Using Shared Memory",
with each process's own coin in place of a shared one. The processes race through rounds.
One that leads every dissenter by two rounds decides, and the others adopt its preference.

The input gives each process's proposal, and the last round. A process that would pass
that round gives up undecided, which keeps the search finite.

    slmem game --command 'python3 examples/consensus.py' --processes 2 \
        --input '{"proposals": [0, 1], "rounds": 8}' --use race=snapshot:atomic --maximize unsafe
"""

from typing import Any

from slmem.program import Goal, Object, Process, flip, serve

race = Object("race")


class Consensus(Process):
    def main(self, input: dict[str, Any]) -> dict[str, int | None]:
        proposal = input["proposals"][self.id]
        return {"proposed": proposal, "decided": self._decide(proposal, input["rounds"])}

    def _decide(self, preference: int | None, last_round: int) -> int | None:
        round = 1
        while round <= last_round:
            race.update([round, preference])
            entries = [entry or [0, None] for entry in race.scan()]
            lead = max(r for r, _ in entries)
            leaders = {p for r, p in entries if r == lead}
            dissent = [r for r, p in entries if p is None or p != preference]
            if round == lead and all(r <= round - 2 for r in dissent):
                return preference
            if leaders in ({0}, {1}):
                round, preference = round + 1, leaders.pop()
            elif preference is not None:
                preference = None
            else:
                round, preference = round + 1, flip()
        return None


def unsafe(outputs: list[Any]) -> bool:
    """Whether two decisions differ (agreement), or one was never proposed (validity)."""
    decisions = {output["decided"] for output in outputs} - {None}
    return len(decisions) > 1 or not decisions <= {output["proposed"] for output in outputs}


GOALS: dict[str, Goal] = {
    "unsafe": unsafe,
    "decided": lambda outputs: all(output["decided"] is not None for output in outputs),
}

if __name__ == "__main__":
    serve(Consensus, GOALS)

"""An object of a type that slmem does not have, with that type beside it.

`submit` records a score, and `leader` gives the process with the best one, or null.

    slmem explore --object own --command 'python3 examples/leaderboard.py' \
        --use scores=snapshot:atomic --program 'submit 1 | submit 2 | leader; leader'
"""

from typing import Any

from slmem.program import Object, Process, serve

scores = Object("scores")


def leader_of(best: dict[int, int]) -> int | None:
    """The lowest-numbered process of those with the highest score."""
    return max(sorted(best), key=lambda p: best[p], default=None)


class Leaderboard(Process):
    def submit(self, score: int) -> None:
        own = scores.scan()[self.id]
        if own is None or score > own:
            scores.update(score)

    def leader(self) -> int | None:
        return leader_of({p: score for p, score in enumerate(scores.scan()) if score is not None})


def model(state: Any, process: int, f: str, value: Any) -> tuple[Any, Any]:
    """What the operations mean. The state is a list of pairs: a process and its best score."""
    best = dict(state or [])
    if f == "leader":
        return state, leader_of(best)
    best[process] = max(value, best.get(process, value))
    return sorted(best.items()), None


if __name__ == "__main__":
    serve(Leaderboard, model=model)

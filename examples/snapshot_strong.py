"""A strongly linearizable snapshot, from a linearizable one and an ABA-detecting register.

It is the algorithm of Ovens and Woelfel, "Strongly Linearizable Implementations of
Snapshots and Other Types". Views are published in the register, and a scan returns one
only if it stayed there, undisturbed, while the snapshot beneath agreed with it. So a scan
takes effect at its last step, and nothing later can move that.

    slmem explore --object snapshot --command 'python3 examples/snapshot_strong.py' \
        --use published=aba:atomic --program 'update 1 | update 1 | scan'
    slmem run --object snapshot --command 'python3 examples/snapshot_strong.py' \
        --use published=aba --processes 3 --jitter 1ms
"""

from slmem.program import Object, serve
from snapshot_double_collect import DoubleCollect

published = Object("published")


class Strong(DoubleCollect):
    def update(self, value: object) -> None:
        super().update(value)
        published.write(super().scan())

    def scan(self) -> list[object]:
        unset = [None] * self.n
        while True:
            before, _ = published.read()
            view = super().scan()
            after, changed = published.read()
            if not (before or unset) == view == (after or unset):
                published.write(view)
            elif not changed:
                return view


if __name__ == "__main__":
    serve(Strong)

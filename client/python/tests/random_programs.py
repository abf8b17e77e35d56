"""Seeded programs that keep their state in awkward places, and show it in the keys they read."""

import random
import textwrap

from histories import PRELUDE

TEMPLATE = """
total = 0
shared = [0]

class Tagged(list):
    tag = 0

def pair():
    yield 0
    yield 1

class Mine(Process):
    __slots__ = ("slot",)
    common = 0

    def __init__(self, id, n):
        global total
        super().__init__(id, n)
        total = Mine.common = shared[0] = self.slot = self.plain = 0
        self.tagged = Tagged()
        self.members = set()
        self.table = {{}}

    @contextlib.contextmanager
    def held(self, value):
        try:
            yield
        finally:
            read(f"released {{value}}")

    def main(self):
        global total
        a = b = 0
        xs, ys = [0], [0]
{main}
        return a

    def _inner(self, a, xs):
        global total
        b, ys = 0, [0]
{inner}
        return b
"""

PLACES = "total shared[0] Mine.common self.slot self.plain self.tagged.tag xs[0] ys[0]".split()  # noqa: SIM905

# Each has statements that change something, and an expression that shows it.
FEATURES = [
    *[([f"{place} = {{value}}"], place) for place in PLACES],
    (["ys = xs if {value} else xs[:]"], "(xs.append(0), len(ys) - len(xs), xs.pop())"),
    (["xs[0] = {value}; xs = [0]"], "xs"),
    (["self.members ^= {{8 * {value}}}", "self.members.add(8 * {value})"], "list(self.members)"),
    (["self.table[{value}] = 0", "self.table.pop({value}, 0)"], "list(self.table)"),
    (["self.plain = (1, True, 1.0)[{value} + {value}]"], "self.plain"),
    (["self.plain = (0.0, -0.0)[{value}]"], "self.plain"),
    (["self.tagged.tag = (lambda v: lambda: v)({value})"], "(self.tagged.tag or int)()"),
    (["self.slot = lambda: b", "b = {value}"], "(self.slot or int)()"),
]


def program(seed):
    """The source of a program whose class is `Mine`."""
    writer = _Writer(random.Random(seed))
    main = writer.block(3, may_call=True)
    inner = writer.block(2, may_call=False)
    indented = {"main": textwrap.indent(main, " " * 8), "inner": textwrap.indent(inner, " " * 8)}
    return PRELUDE + TEMPLATE.format(**indented)


class _Writer:
    def __init__(self, chance):
        self.choose = chance.choice
        # With one feature, a program comes back to it often enough to show a fault.
        self.changes, self.shown = self.choose(FEATURES)

    def step(self):
        shown = self.choose([self.shown, self.shown, "a", "b", "0"])
        return f"read(repr({shown}))"

    def value(self):
        return self.choose([self.step(), self.step(), "a", "b", "(1 - a)"])

    def block(self, depth, may_call, in_loop=False):
        count = self.choose([1, 2, 2, 3])
        return "\n".join(self.statement(depth, may_call, in_loop) for _ in range(count))

    def statement(self, depth, may_call, in_loop):
        def body(in_loop=in_loop):
            return textwrap.indent(self.block(depth - 1, may_call, in_loop), "    ")

        jumps = ["break", "continue"] if in_loop else ["return b"]
        simple = [
            lambda: self.choose(self.changes).format(value=self.value()),
            lambda: self.choose(self.changes).format(value=self.step()),
            lambda: f"{self.choose('ab')} = {self.value()}",
            self.step,
            lambda: f"if {self.step()}: {self.choose(jumps)}",
        ]
        if may_call:
            simple.append(lambda: f"a = {self.value()} ^ self._inner(b, xs)")
        sources = ["range(2)", "(b, a)", "pair()", "(v for v in (a, b))", "[0, xs[0]]"]
        compound = [
            lambda: f"if {self.value()}:\n{body()}\nelse:\n{body()}",
            lambda: f"while {self.step()}:\n{body(True)}",
            lambda: f"while {self.step()}:\n{body(True)}\nelse:\n{body()}",
            lambda: f"for {self.choose('ab_')} in {self.choose(sources)}:\n{body(True)}",
            lambda: f"with self.held({self.value()}):\n{body()}",
            lambda: f"try:\n{body()}\n    a = 1 // {self.value()}\nexcept Exception:\n{body()}",
            lambda: f"try:\n    if {self.step()}: return a\n{body()}\nfinally:\n{body(False)}",
        ]
        return self.choose(simple + compound if depth else simple)()

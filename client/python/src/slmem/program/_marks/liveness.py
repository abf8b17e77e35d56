"""Which variables of a function may be read again before they are set.

This is the usual backward analysis, on the syntax tree. It may call a dead variable live,
and never the reverse. Variables that a closure captures are not its concern.
"""

from __future__ import annotations

import ast
from typing import NamedTuple

Names = frozenset[str]


class _Jumps(NamedTuple):
    """What is live wherever control may go, other than to the next statement."""

    on_break: Names
    on_continue: Names
    anywhere: Names
    """In the handlers and `finally` clauses, which any point may lead to."""


def live_before(function: ast.FunctionDef) -> dict[ast.stmt, Names]:
    """What is live before each statement. For a `while`, that is before each test."""
    analysis = _Analysis()
    analysis.block(function.body, Names(), _Jumps(Names(), Names(), Names()))
    return analysis.live


def _read_in(*nodes: ast.AST | None) -> Names:
    found = set()
    for root in filter(None, nodes):
        for node in ast.walk(root):
            # `del` fails on a variable that is not set, so it counts as a read.
            if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Store):
                found.add(node.id)
            elif isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name):
                found.add(node.target.id)
    return Names(found)


def _set_by(*targets: ast.expr) -> Names:
    found = Names()
    for target in targets:
        if isinstance(target, ast.Name):
            found |= {target.id}
        elif isinstance(target, ast.Tuple | ast.List):
            found |= _set_by(*target.elts)
        elif isinstance(target, ast.Starred):
            found |= _set_by(target.value)
    return found


class _Analysis:
    def __init__(self) -> None:
        self.live: dict[ast.stmt, Names] = {}

    def block(self, statements: list[ast.stmt], after: Names, jumps: _Jumps) -> Names:
        live = after | jumps.anywhere
        for statement in reversed(statements):
            live = self._statement(statement, live, jumps) | jumps.anywhere
            self.live[statement] = live
        return live

    def _statement(self, node: ast.stmt, after: Names, jumps: _Jumps) -> Names:
        match node:
            case ast.Return() | ast.Raise():
                return _read_in(node)
            case ast.Break():
                return jumps.on_break
            case ast.Continue():
                return jumps.on_continue
            case ast.Assign():
                return (after - _set_by(*node.targets)) | _read_in(node)
            case ast.AnnAssign() if node.value:
                return (after - _set_by(node.target)) | _read_in(node)
            case ast.If():
                either = self.block(node.body, after, jumps) | self.block(node.orelse, after, jumps)
                return either | _read_in(node.test)
            case ast.While():
                return self._loop(node, after, jumps)
            case ast.For():
                return self._loop(node, after, jumps) | _read_in(node.iter)
            case ast.With():
                # The context may swallow an exception from any point.
                inside = jumps._replace(anywhere=jumps.anywhere | after)
                return self.block(node.body, after, inside) | _read_in(*node.items)
            case ast.Try():
                return self._try(node, after, jumps)
            case ast.Match():
                live = after | _read_in(node.subject)
                for case in node.cases:
                    live |= self.block(case.body, after, jumps) | _read_in(case.pattern, case.guard)
                return live
        # Any other statement may hold a `break` or a `continue` only if it has a body.
        leaves = jumps.on_break | jumps.on_continue if hasattr(node, "body") else Names()
        return after | leaves | _read_in(node)

    def _loop(self, node: ast.While | ast.For, after: Names, jumps: _Jumps) -> Names:
        head = self.block(node.orelse, after, jumps)
        if isinstance(node, ast.For):
            head |= _read_in(node.target)
        elif isinstance(node.test, ast.Constant) and node.test.value:
            head = jumps.anywhere
        else:
            head |= _read_in(node.test)
        while True:
            body = self.block(node.body, head, _Jumps(after, head, jumps.anywhere))
            if isinstance(node, ast.For):
                body -= _set_by(node.target)
            if body <= head:
                return head
            head |= body

    def _try(self, node: ast.Try, after: Names, jumps: _Jumps) -> Names:
        if node.finalbody:
            onward = after | jumps.on_break | jumps.on_continue
            final = self.block(node.finalbody, onward, jumps)
            jumps = jumps._replace(anywhere=jumps.anywhere | final)
        handled = jumps.anywhere
        for handler in node.handlers:
            handled |= self.block(handler.body, after, jumps) | _read_in(handler.type)
        unhandled = self.block(node.orelse, after, jumps)
        return self.block(node.body, unhandled, jumps._replace(anywhere=handled))

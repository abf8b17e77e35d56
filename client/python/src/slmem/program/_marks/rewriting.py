"""Puts checkpoints in a program's functions, by compiling their source again.

    def acquire(self):              def acquire(self):
        for p in others:                @scope0 = @slmem.function(None)
            while read(p):              @loop1 = @scope0.loop(others)
                pass                    for p in @loop1:
                                            @scope1 = @loop1.round()
                                            while @scope1.check(SITE, DEAD) or read(p):
                                                pass

The new code takes the same steps, and has the same line numbers. A function is left as it
is unless its source compiles to the very code that is running.
"""

from __future__ import annotations

import ast
import builtins
import warnings
from collections.abc import Iterable
from importlib.util import decode_source
from types import CodeType, FunctionType
from typing import Any

from slmem.program._marks.code import suspends, with_nested
from slmem.program._marks.liveness import live_before

_LAZY_SCOPES = (
    "AsyncFunctionDef",
    "ClassDef",
    "FunctionDef",
    "GeneratorExp",
    "Lambda",
    "TypeAlias",
)
_SEES_LOCALS = frozenset(["dir", "vars"])


def add_checkpoints(functions: Iterable[FunctionType], tracker: object) -> None:
    """Makes the functions report to `tracker`, where their source allows."""
    files: dict[str, dict[CodeType, CodeType]] = {}
    for function in functions:
        file = function.__code__.co_filename
        if file not in files:
            files[file] = _rewrite_file(file)
        if rewritten := files[file].get(function.__code__):
            function.__globals__["@slmem"] = tracker
            function.__code__ = rewritten


def _rewrite_file(file: str) -> dict[CodeType, CodeType]:
    """For the code of each `def` in a file, the code to run in its place."""
    with warnings.catch_warnings():
        # Python gave any warning when it first compiled the file.
        warnings.simplefilter("ignore")
        try:
            with open(file, "rb") as source:
                tree = ast.parse(decode_source(source.read()), file)
            originals = _definitions(tree, file)
            nodes = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
            # A function is analysed before those within it are changed.
            for node in nodes:
                first_line = (node.decorator_list[0] if node.decorator_list else node).lineno
                if code := originals.get((node.name, first_line)):
                    _Function(node, code).rewrite()
            rewritten = _definitions(ast.fix_missing_locations(tree), file)
        except (OSError, SyntaxError, ValueError, RecursionError):
            return {}
    pairs = [(code, rewritten[place]) for place, code in originals.items() if place in rewritten]
    return {old: new for old, new in pairs if old.co_freevars == new.co_freevars}


def _definitions(tree: ast.Module, file: str) -> dict[tuple[str, int], CodeType]:
    module = compile(tree, file, "exec", dont_inherit=True)
    named = [code for code in with_nested(module) if not code.co_name.startswith("<")]
    return {(code.co_name, code.co_firstlineno): code for code in named}


def _names(root: ast.AST) -> set[str]:
    names = set()
    for node in ast.walk(root):
        if isinstance(node, ast.Name):
            names.add(node.id)
        elif isinstance(node, ast.arg):
            names.add(node.arg)
        elif isinstance(node, ast.Nonlocal):
            names.update(node.names)
    return names


def _called(statement: ast.stmt) -> set[str]:
    """The names that a statement calls before it enters any body. A method counts as ""."""
    roots: list[Any]
    match statement:
        case ast.If() | ast.While():
            roots = [statement.test]
        case ast.For():
            roots = [statement.iter]
        case ast.Match():
            roots = [statement.subject]
        case ast.With():
            return {""}
        case _:
            roots = [] if hasattr(statement, "body") else [statement]
    calls = [node for root in roots for node in ast.walk(root) if isinstance(node, ast.Call)]
    return {getattr(call.func, "id", "") for call in calls}


def _may_step(statement: ast.stmt) -> bool:
    """A guess, which only chooses where checkpoints are worth their time."""
    return any(name != "mark" and name not in vars(builtins) for name in _called(statement))


def _begins_with_a_mark(body: list[ast.stmt]) -> bool:
    return _may_step(body[0]) or "mark" in _called(body[0])


def _call(owner: str, method: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(
        ast.Attribute(ast.Name(owner, ast.Load()), method, ast.Load()), [*arguments], []
    )


def _assign(name: str, value: ast.expr, place: ast.AST) -> ast.stmt:
    return _placed(ast.Assign([ast.Name(name, ast.Store())], value), place)


def _placed(statement: ast.stmt, place: Any) -> ast.stmt:
    statement.lineno = statement.end_lineno = place.lineno
    statement.col_offset = statement.end_col_offset = place.col_offset
    return statement


class _Function:
    """Rewrites one `def`. A depth says which of the `@scope` variables is the innermost."""

    def __init__(self, node: ast.FunctionDef, code: CodeType) -> None:
        self._node = node
        self._code = code
        self._live = live_before(node)
        self._names = _names(node)

    def rewrite(self) -> None:
        node = self._node
        has_loop = any(isinstance(statement, ast.While | ast.For) for statement in self._live)
        # A function's first checkpoint merges nothing, so it takes two to be of use.
        is_useful = has_loop or sum(map(_may_step, self._live)) > 1
        sees_locals = (self._names & _SEES_LOCALS) - set(self._code.co_varnames)
        if not is_useful or suspends(self._code) or sees_locals:
            return
        cells = self._cells()
        if "super" in self._names:
            # It reads the first argument without naming it.
            self._names -= set(self._code.co_varnames[:1])
        start = 0 if ast.get_docstring(node, clean=False) is None else 1
        begin = _assign("@scope0", _call("@slmem", "function", cells), node.body[start])
        node.body[start:] = [begin, *self._block(node.body[start:], 0)]

    def _cells(self) -> ast.expr:
        """A lambda that captures each variable which a closure or a generator may share."""
        lazy = [
            inner
            for statement in self._node.body
            for inner in ast.walk(statement)
            if type(inner).__name__ in _LAZY_SCOPES
        ]
        unshared = self._names.difference(*map(_names, lazy))
        shared = [name for name in self._code.co_cellvars if name not in unshared]
        shared += [name for name in self._code.co_freevars if name != "__class__"]
        if not shared:
            return ast.Constant(None)
        captured = ast.Tuple([ast.Name(name, ast.Load()) for name in shared], ast.Load())
        return ast.Lambda(ast.arguments([], [], None, [], [], None, []), captured)

    def _check(self, statement: ast.stmt, depth: int) -> ast.expr:
        site = f"{self._code.co_filename}:{statement.lineno}:{statement.col_offset}"
        dead: Any = tuple(sorted(self._names - self._live[statement]))
        return _call(f"@scope{depth}", "check", ast.Constant(site), ast.Constant(dead))

    def _block(self, body: list[ast.stmt], depth: int, is_round: bool = False) -> list[ast.stmt]:
        """Each round of a loop has a checkpoint, since even `self.flag` may take a step."""
        block = []
        for statement in body:
            is_forced = is_round and statement is body[0] and not _begins_with_a_mark(body)
            if (is_forced or _may_step(statement)) and not isinstance(statement, ast.While):
                block.append(_placed(ast.Expr(self._check(statement, depth)), statement))
            block.append(statement)
            block[-1:] = self._statement(statement, depth)
        return block

    def _scope(self, body: list[ast.stmt], depth: int) -> list[ast.stmt]:
        """A block during which the interpreter holds something that cannot be seen."""
        begin = _assign(f"@scope{depth + 1}", _call(f"@scope{depth}", "inner"), body[0])
        return [begin, *self._block(body, depth + 1)]

    def _statement(self, node: ast.stmt, depth: int) -> list[ast.stmt]:
        match node:
            case ast.If():
                node.body = self._block(node.body, depth)
                node.orelse = self._block(node.orelse, depth)
            case ast.While():
                if not (isinstance(node.test, ast.Constant) and _begins_with_a_mark(node.body)):
                    test = ast.BoolOp(ast.Or(), [self._check(node, depth), node.test])
                    node.test = ast.copy_location(test, node.test)
                node.body = self._block(node.body, depth)
                node.orelse = self._block(node.orelse, depth)
            case ast.For():
                return self._for(node, depth)
            case ast.With():
                node.body = self._scope(node.body, depth)
            case ast.Try():
                node.body = self._block(node.body, depth)
                node.orelse = self._block(node.orelse, depth)
                for handler in node.handlers:
                    handler.body = self._scope(handler.body, depth)
                if node.finalbody:
                    node.finalbody = self._scope(node.finalbody, depth)
            case ast.Match():
                for case in node.cases:
                    case.body = self._block(case.body, depth)
        return [node]

    def _for(self, node: ast.For, depth: int) -> list[ast.stmt]:
        loop = f"@loop{depth + 1}"
        begin = _assign(loop, _call(f"@scope{depth}", "loop", node.iter), node)
        node.iter = ast.copy_location(ast.Name(loop, ast.Load()), node.iter)
        begin_round = _assign(f"@scope{depth + 1}", _call(loop, "round"), node)
        node.body = [begin_round, *self._block(node.body, depth + 1, is_round=True)]
        node.orelse = self._block(node.orelse, depth)
        return [begin, node]

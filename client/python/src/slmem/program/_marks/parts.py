"""All that one object holds: a label, and the objects that it refers to.

Two objects behave alike if they have the same label and their parts behave alike. Nothing
here calls the program's own code, so an overridden `__iter__` or `__repr__` hides nothing.
"""

from __future__ import annotations

import _random
import builtins
import collections
import functools
import gc
import itertools
import operator
import re
import struct
import sys
import types
from collections.abc import Callable
from typing import Any

from slmem.program import _steps
from slmem.program._marks import code, sets
from slmem.program._marks.library import Opaque, is_standard, stateless

Parts = tuple[str, list[Any]]
Splitter = Callable[[Any], Parts]

SCALARS = frozenset([type(None), bool, int, str, bytes, range, type(...), type(NotImplemented)])
"""The types whose `repr` says all. So does a float's, unless it is not a number."""

MISSING = object()
"""Stands for a slot, a cell or a global that is not set."""

_WORD = struct.calcsize("P")
_HEAP_TYPE = 1 << 9
_IMMUTABLE_TYPE = 1 << 8
_CLASS_METADATA = frozenset(
    """
    __annotate_func__ __annotations__ __annotations_cache__ __dataclass_fields__
    __dataclass_params__ __dict__ __orig_bases__ __parameters__ __slotnames__ __type_params__
    __weakref__ _abc_impl
    """.split()  # noqa: SIM905
)


@functools.lru_cache(maxsize=4096)
def splitter(kind: Any) -> Splitter:
    """The function that takes apart the objects of a type. Either may raise `Opaque`."""
    if kind in _EXACT:
        return _EXACT[kind]
    if kind in _BASES:
        return _BASES[kind]
    if issubclass(kind, type):
        return _class
    name = f"{kind.__module__}.{kind.__qualname__}"
    if name in _BY_NAME and is_standard(kind.__module__):
        return _BY_NAME[name]
    return _instances(kind)


def is_plain_iterator(value: object) -> bool:
    """Whether it is an iterator of Python's own that can be taken apart, and runs no code."""
    if type(value) in (enumerate, zip):
        inner = [part for part in _reduced(value)[1] if type(part) not in SCALARS]
        return all(map(is_plain_iterator, inner))
    return type(value) in _ITERATORS


def _instances(kind: Any) -> Splitter:
    """An instance is its class, its built-in base, its slots and its attributes."""
    base = next(base for base in kind.__mro__ if base in _BASES)
    slots = []
    for layer in kind.__mro__:
        if layer not in base.__mro__:
            own = [x for x in vars(layer).values() if type(x) is types.MemberDescriptorType]
            if _hides_fields(layer, len(own)):
                raise Opaque(f"a value of type `{kind.__name__}` cannot be described")
            slots += own
    split_base = _BASES[base]
    has_attributes = kind.__dictoffset__ != 0

    def split(value: object) -> Parts:
        label, held = split_base(value)
        held = [kind, *held]
        for slot in slots:
            try:
                held.append(slot.__get__(value))
            except AttributeError:
                held.append(MISSING)
        if has_attributes:
            held.append(object.__getattribute__(value, "__dict__"))
        return f"{label}+", held

    return split


def _hides_fields(kind: Any, slots: int) -> bool:
    """Whether a class adds more to its base than slots, attributes and weak references."""
    is_python = kind.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) == _HEAP_TYPE
    if not is_python and not issubclass(kind, BaseException):
        return True
    base = kind.__base__
    words = slots
    words += kind.__dictoffset__ != base.__dictoffset__
    words += kind.__weakrefoffset__ != base.__weakrefoffset__
    return bool(kind.__basicsize__ > base.__basicsize__ + words * _WORD)


def _flat(items: Any) -> list[Any]:
    return list(itertools.chain.from_iterable(items))


def _set(value: Any) -> Parts:
    base: Any = set if issubclass(type(value), set) else frozenset
    members = list(base.__iter__(value))
    return f"{base.__name__}[{sets.layout(value, members)}]", members


def _deque(value: Any) -> Parts:
    base: Any = collections.deque
    return f"deque[{base.maxlen.__get__(value)}]", list(base.__iter__(value))


def _defaultdict(value: Any) -> Parts:
    factory = vars(collections.defaultdict)["default_factory"].__get__(value)
    return "defaultdict", [factory, *_flat(dict.items(value))]


def _ordered_dict(value: Any) -> Parts:
    held = _flat(collections.OrderedDict.items(value))
    return "OrderedDict", [*held, *_flat(vars(value).items())]


def _exception(value: Any) -> Parts:
    held = [value.args, value.__cause__, value.__context__, value.__suppress_context__]
    return "exception", [*held, vars(value)]


def _class(value: Any) -> Parts:
    if is_standard(value.__module__) and _is_defined_in_its_module(value):
        return stateless(value.__module__, value.__qualname__), []
    held = [type(value), *value.__bases__]
    for name, attribute in vars(value).items():
        if name not in _CLASS_METADATA:
            held += (name, attribute)
    return f"class {value.__name__}", held


def _is_defined_in_its_module(kind: Any) -> bool:
    """A class that `make_dataclass` or the like has made only claims to be the library's."""
    is_builtin = kind.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) != _HEAP_TYPE
    return is_builtin or getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind


def is_programs(function: types.FunctionType) -> bool:
    """Whether a function belongs to the program, and not to Python or to slmem."""
    namespace = function.__globals__
    return namespace is not vars(_steps) and not is_standard(namespace.get("__name__", ""))


_globals_read = functools.lru_cache(maxsize=4096)(code.globals_read)


def _function(value: Any) -> Parts:
    held = [value.__code__, value.__defaults__, value.__kwdefaults__, *(value.__closure__ or ())]
    namespace = value.__globals__
    if is_programs(value):
        held += [_look_up(namespace, path) for path in _globals_read(value.__code__)]
    elif namespace is not vars(_steps):
        stateless(namespace["__name__"], value.__qualname__)
    for name, attribute in vars(value).items():
        held += (name, attribute)
    return f"def {value.__name__}", held


def _look_up(namespace: dict[str, Any], path: tuple[str, ...]) -> object:
    """A global, or the one attribute of a module that is read."""
    value = namespace.get(path[0], MISSING)
    if value is MISSING:
        value = vars(builtins).get(path[0], MISSING)
    for name in path[1:]:
        if type(value) is not types.ModuleType or name not in vars(value):
            break
        value = vars(value)[name]
    return value


def _code(value: types.CodeType) -> Parts:
    # The bytecode tells apart two lambdas on one line.
    label = f"code {value.co_filename}:{value.co_firstlineno} {value.co_code.hex()}"
    return f"{label} {value.co_names}", list(value.co_consts)


def _module(value: types.ModuleType) -> Parts:
    if is_standard(value.__name__) or value.__name__.partition(".")[0] == "slmem":
        raise Opaque(f"the module `{value.__name__}` is used as a value")
    hidden = ("__builtins__", "__loader__", "__spec__", "__annotations__", "@slmem")
    return "module", _flat(item for item in vars(value).items() if item[0] not in hidden)


def _builtin_function(value: Any) -> Parts:
    owner = value.__self__
    if owner is None or type(owner) is types.ModuleType:
        return stateless(value.__module__ or "builtins", value.__qualname__), []
    return f"method {value.__qualname__}", [owner]


def _descriptor(value: Any) -> Parts:
    return f"descriptor {value.__name__}", [value.__objclass__]


def _cell(value: types.CellType) -> Parts:
    try:
        return "cell", [value.cell_contents]
    except ValueError:
        return "cell", [MISSING]


def _reduced(value: Any) -> Parts:
    """An object of Python's own, as `pickle` takes it apart."""
    _maker, arguments, *state = value.__reduce__()
    return type(value).__name__, [*arguments, *state]


def _referents(value: object) -> Parts:
    return type(value).__name__, gc.get_referents(value)


def _hashed_iterator(value: Any) -> Parts:
    """What is left of a dict or a set, and the dict or set itself, which may yet change."""
    try:
        left = value.__reduce__()[1][0]
    except RuntimeError:
        raise Opaque("a dict or a set has changed within a loop over it") from None
    whole = [x for x in gc.get_referents(value) if issubclass(type(x), dict | set | frozenset)]
    return type(value).__name__, [*whole, *left]


def _memoized(value: Any) -> Parts:
    """A function under `functools.cache` or `lru_cache`, with its keys and results."""
    _hits, _misses, bound, size = value.cache_info()

    def is_plumbing(part: Any) -> bool:
        if type(part) is not dict:
            return issubclass(type(part), type) and part.__module__ == "functools"
        # A bounded cache refers to its entries in order of use, and again by a dict of links.
        holds_links = any(type(link).__name__ == "_lru_list_elem" for link in part.values())
        return part is vars(value) or (bound is not None and (size == 0 or holds_links))

    held = [part for part in gc.get_referents(value) if not is_plumbing(part)]
    return f"cache {bound} {size}", [*held, *_flat(vars(value).items())]


def _stream(value: object) -> Parts:
    if value is not sys.stderr and value is not sys.__stderr__:
        raise Opaque("an open file cannot be described")
    return "stderr", []


def _attributes(*names: str) -> Splitter:
    return lambda value: (type(value).__name__, [getattr(value, name) for name in names])


def _constant(value: object) -> Parts:
    return repr(value), []


_BASES: dict[type, Splitter] = {
    object: lambda value: ("object", []),
    int: lambda value: (int.__repr__(value), []),
    float: lambda value: (f"float {struct.pack('d', float.__float__(value)).hex()}", []),
    complex: lambda value: (complex.__repr__(value), []),
    str: lambda value: (str.__repr__(value), []),
    bytes: lambda value: (bytes.__repr__(value), []),
    bytearray: lambda value: (f"bytearray {bytearray.hex(value)}", []),
    tuple: lambda value: ("tuple", list(tuple.__iter__(value))),
    list: lambda value: ("list", list.copy(value)),
    dict: lambda value: ("dict", _flat(dict.items(value))),
    set: _set,
    frozenset: _set,
    collections.deque: _deque,
    collections.defaultdict: _defaultdict,
    collections.OrderedDict: _ordered_dict,
    types.SimpleNamespace: lambda value: ("namespace", [vars(value)]),
    BaseException: _exception,
    _random.Random: lambda value: (f"Random {_random.Random.getstate(value)}", []),
}
"""The built-in types that a program's own classes may extend."""

_SEQUENCES: list[Any] = [[], (), "", "é", b"", range(0), range(1 << 64)]
_VIEWS: list[Any] = [{}.keys(), {}.values(), {}.items()]
_ITERATORS: dict[type, Splitter] = {
    **{type(iter(sequence)): _reduced for sequence in _SEQUENCES},
    **{type(reversed(sequence)): _reduced for sequence in _SEQUENCES},
    **{type(iter(hashed)): _hashed_iterator for hashed in [*_VIEWS, set()]},
}

_EXACT: dict[Any, Splitter] = {
    **_ITERATORS,
    **{type(view): _referents for view in _VIEWS},
    enumerate: _reduced,
    zip: _reduced,
    slice: _reduced,
    operator.attrgetter: _reduced,
    operator.itemgetter: _reduced,
    itertools.count: _constant,
    types.MappingProxyType: _referents,
    types.FunctionType: _function,
    types.CodeType: _code,
    types.CellType: _cell,
    types.ModuleType: _module,
    types.BuiltinFunctionType: _builtin_function,
    types.MethodWrapperType: _builtin_function,
    types.MethodType: _attributes("__func__", "__self__"),
    types.ClassMethodDescriptorType: _descriptor,
    types.GetSetDescriptorType: _descriptor,
    types.MemberDescriptorType: _descriptor,
    types.MethodDescriptorType: _descriptor,
    types.WrapperDescriptorType: _descriptor,
    types.GenericAlias: _attributes("__origin__", "__args__"),
    types.UnionType: _attributes("__args__"),
    property: _attributes("fget", "fset", "fdel"),
    classmethod: _attributes("__func__"),
    staticmethod: _attributes("__func__"),
    functools.cached_property: _attributes("func", "attrname"),
    functools.partial: _attributes("func", "args", "keywords", "__dict__"),
    type(functools.cache(len)): _memoized,
    re.Pattern: _attributes("pattern", "flags"),
}

_BY_NAME: dict[str, Splitter] = {
    "_collections._tuplegetter": _reduced,
    "collections._tuplegetter": _reduced,
    "_io.TextIOWrapper": _stream,
    "decimal.Decimal": _constant,
    "logging.Logger": _attributes("name"),
    "logging.RootLogger": _attributes("name"),
    "typing.TypeVar": _constant,
}
"""Types whose modules need not be imported unless the program does so."""

"""Which parts of the standard library keep no state between calls."""

from __future__ import annotations

import functools
import os
import sys


class Opaque(Exception):
    """Something cannot be described exactly. The message says what."""


_STATELESS_MODULES = frozenset(
    """
    abc argparse base64 binascii bisect blake2 builtins cmath collections contextlib copy
    copyreg dataclasses enum fractions functools hashlib heapq itertools json logging math
    numbers operator pprint random re reprlib statistics string struct textwrap types typing
    zlib
    """.split()  # noqa: SIM905
)
"""`random` is here because its functions are methods of a generator, whose state is described.
`logging` only takes output."""

_STATELESS_NAMES = frozenset(["decimal.Decimal", "os._Environ", "sys.exit", "time.sleep"])
_REFLECTIVE_BUILTINS = frozenset(
    ["__import__", "breakpoint", "eval", "exec", "globals", "id", "input", "locals"]
)
_FOLDER = os.path.dirname(os.__file__) + os.sep


@functools.cache
def is_standard(module: str) -> bool:
    """Whether a module is Python's own, and not the program's of the same name."""
    top = module.partition(".")[0]
    if top not in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(top), "__file__", None)
    return file is None or file.startswith(_FOLDER) or not file.endswith(".py")


def stateless(module: str | None, name: str) -> str:
    """The full name of a function or class of Python's, if it is known to keep no state."""
    full = f"{module}.{name}"
    top = (module or "").partition(".")[0].lstrip("_")
    is_reflective = module == "builtins" and name in _REFLECTIVE_BUILTINS
    # The functions that `os.environ` holds only encode and decode.
    is_known = top in _STATELESS_MODULES or full in _STATELESS_NAMES or "_createenviron" in name
    if is_reflective or not is_known:
        raise Opaque(f"`{full.removeprefix('builtins.')}` may reach state that cannot be seen")
    return full

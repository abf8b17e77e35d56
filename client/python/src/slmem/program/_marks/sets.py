"""The layout of a set's hash table, which decides its order now and after any change.

Two sets can list the same members in the same order, and yet differ once a member is
added, because one has a larger table or a slot that was vacated. Python does not show
that, so it is read from CPython's `PySetObject`. Nothing is written, and the table is read
only if the fields before it hold what they must.
"""

from __future__ import annotations

import sys
from typing import Any

from slmem.program._marks.library import Opaque

_UNKNOWN = "the order of a set cannot be described in this interpreter"
_SMALL_TABLE = 8


def layout(value: Any, members: list[object]) -> str:
    """One character for each slot, and the slot at which `pop` will begin to look."""
    if sys.implementation.name != "cpython":
        raise Opaque(_UNKNOWN)
    try:
        import ctypes
    except ImportError:
        raise Opaque(_UNKNOWN) from None
    if any(member is not None and type(member).__hash__ is object.__hash__ for member in members):
        raise Opaque("a set holds objects that are ordered by their addresses")

    word = ctypes.sizeof(ctypes.c_size_t)
    fields = (ctypes.c_size_t * 6).from_address(id(value) + object.__basicsize__)
    filled, used, mask, table, _hash, finger = fields
    slots = mask + 1
    base: Any = set if isinstance(value, set) else frozenset
    table_bytes = base.__sizeof__(value) - type(value).__basicsize__
    if slots == _SMALL_TABLE and table_bytes == 0:
        has_table = table == ctypes.addressof(fields) + 6 * word
    else:
        has_table = table_bytes == 2 * word * slots
    if not has_table or not len(members) == used <= filled < slots:
        raise Opaque(_UNKNOWN)

    # A slot is a key and its hash. A vacated one has the hash -1.
    entries = (ctypes.c_size_t * (2 * slots)).from_address(table)[:]
    vacated = ctypes.c_size_t(-1).value
    pairs = list(zip(entries[::2], entries[1::2], strict=True))
    if [key for key, hashed in pairs if key and hashed != vacated] != list(map(id, members)):
        raise Opaque(_UNKNOWN)
    picture = "".join("-" if hashed == vacated else "x" if key else "." for key, hashed in pairs)
    return f"{picture}{finger}"

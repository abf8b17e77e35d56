"""Strongly linearizable shared memory over gRPC."""

from slmem.history import Recorder
from slmem.objects import Aba, Clock, Counter, Gateway, Map, Max, Set, Snapshot
from slmem.session import Read, Session, Write
from slmem.transport import Error

__all__ = [
    "Aba",
    "Clock",
    "Counter",
    "Error",
    "Gateway",
    "Map",
    "Max",
    "Read",
    "Recorder",
    "Session",
    "Set",
    "Snapshot",
    "Write",
]

"""Channels, errors and waiting."""

import time
from collections.abc import Iterator

import grpc

_OPTIONS = [
    ("grpc.keepalive_time_ms", 2000),
    ("grpc.keepalive_timeout_ms", 4000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
]


class Error(Exception):
    """A failure, which says whether the request may have taken effect all the same."""

    def __init__(self, message: str, reason: str, may_have_happened: bool) -> None:
        super().__init__(message)
        self.reason = reason
        """A name from registers.proto, such as "REASON_SEAT_TAKEN"."""
        self.may_have_happened = may_have_happened
        """False if it did not take effect, and never will."""


def refusal(error: grpc.RpcError) -> Error | None:
    """What slmem answered, or None if the failure is the transport's."""
    entries = {entry.key: str(entry.value) for entry in error.trailing_metadata() or ()}
    if "slmem-reason" not in entries:
        return None
    unknown = entries.get("slmem-outcome") != "not-done"
    return Error(error.details() or "", entries["slmem-reason"], unknown)


def connect(address: str, authority: bytes | None) -> grpc.Channel:
    """A channel to HOST:PORT, which uses TLS for https:// or if given an authority."""
    target = address.removeprefix("http://").removeprefix("https://")
    if authority is None and not address.startswith("https://"):
        return grpc.insecure_channel(target, _OPTIONS)
    return grpc.secure_channel(target, grpc.ssl_channel_credentials(authority), _OPTIONS)


def metadata(token: str | None) -> tuple[tuple[str, str], ...]:
    """What carries the bearer token."""
    return (("authorization", f"Bearer {token}"),) if token else ()


def attempts(timeout: float) -> Iterator[float]:
    """The seconds left for each attempt, with a growing pause in between."""
    deadline, pause = time.monotonic() + timeout, 0.001
    while (left := deadline - time.monotonic()) > 0:
        yield left
        time.sleep(pause)
        pause = min(2 * pause, 0.2)


def overdue(address: str, timeout: float, cause: object) -> Error:
    """The error for when the attempts have run out."""
    return Error(f"no result from {address} within {timeout} s: {cause}", "REASON_TIMED_OUT", True)

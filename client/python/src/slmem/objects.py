"""Strongly linearizable objects, whose algorithms a gateway runs."""

from __future__ import annotations

import json
import threading
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from slmem import transport
from slmem.v1 import gateway_pb2 as pb

_Response = TypeVar("_Response", bound=Message)
_Object = TypeVar("_Object", bound="_Handle")

Scalar = int | str
"""A set's element or a map's key."""


class Gateway:
    """A connection to `slmem gateway`. The timeout is for each call, in seconds."""

    def __init__(
        self,
        address: str = "127.0.0.1:7413",
        *,
        token: str | None = None,
        authority: bytes | None = None,
        timeout: float = 15,
    ) -> None:
        self._address, self._timeout = address, timeout
        self._channel = transport.connect(address, authority)
        self._metadata = transport.metadata(token)

    def join(
        self,
        kind: type[_Object],
        space: str,
        processes: int,
        process: int | None = None,
        *,
        implementation: str = "",
        take_over: bool = False,
    ) -> _Object:
        """Takes a seat in an object, such as `slmem.Snapshot`.

        The first client to join a space fixes its object and its number of processes.
        Without `process` it takes the lowest free seat. `take_over` displaces a holder.
        """
        request = pb.JoinRequest(
            space=space,
            object=kind.__name__.lower(),
            implementation=implementation,
            processes=processes,
            process=process,
            take_over=take_over,
        )
        return kind(self, self._call("Join", request, pb.JoinResponse, repeatable=False))

    def _call(
        self, method: str, request: Message, response: type[_Response], repeatable: bool = True
    ) -> _Response:
        call: grpc.UnaryUnaryMultiCallable[bytes, bytes]
        call, cause = self._channel.unary_unary(f"/slmem.v1.Gateway/{method}"), None
        for left in transport.attempts(self._timeout):
            try:
                answer = call(request.SerializeToString(), timeout=left, metadata=self._metadata)
                return response.FromString(answer)
            except grpc.RpcError as error:
                if refusal := transport.refusal(error):
                    raise refusal from None
                cause = error.details()
                if not repeatable or error.code() != grpc.StatusCode.UNAVAILABLE:
                    break
        raise transport.Error(f"gateway {self._address}: {cause}", "REASON_UNAVAILABLE", True)

    def close(self) -> None:
        """Closes the connection. Leave its objects first."""
        self._channel.close()

    def __enter__(self) -> Gateway:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Handle:
    """A seat. It runs one call at a time, and resends each under its own request id."""

    def __init__(self, gateway: Gateway, joined: pb.JoinResponse) -> None:
        self.process: int = joined.process
        """This handle's process id."""
        self._gateway, self._handle = gateway, joined.handle
        self._turn, self._requests = threading.Lock(), 0

    def _call(self, verb: str, request: Any, response: type[_Response]) -> _Response:
        with self._turn:
            self._requests += 1
            request.ticket.CopyFrom(pb.Ticket(handle=self._handle, request_id=self._requests))
            return self._gateway._call(type(self).__name__ + verb, request, response)

    def leave(self) -> None:
        """Frees the seat."""
        self._gateway._call("Leave", pb.LeaveRequest(handle=self._handle), pb.Done)

    def __enter__(self: _Object) -> _Object:
        return self

    def __exit__(self, *_: object) -> None:
        self.leave()


def _json(value: object) -> str:
    """The value as JSON. The gateway refuses a number that it cannot keep."""
    text = json.dumps(value)
    parts = [value]
    while parts:
        part = parts.pop()
        if isinstance(part, dict):
            for key in part:
                if not isinstance(key, str):
                    message = f"the dictionary key {key!r} would come back as a string"
                    raise transport.Error(message, "REASON_INVALID", False)
            parts.extend(part.values())
        elif isinstance(part, list | tuple):
            parts.extend(part)
    return text


def _value(value: object) -> pb.ValueRequest:
    return pb.ValueRequest(value=_json(value))


class Snapshot(_Handle):
    """One entry for each process, all of which can be read at once."""

    def update(self, value: object) -> None:
        """Sets this process's entry to anything that JSON can hold, except None."""
        self._call("Update", _value(value), pb.Done)

    def scan(self) -> list[Any]:
        """Every process's entry, or None where it has set none."""
        entries = self._call("Scan", pb.BareRequest(), pb.ValuesResponse).values
        return [json.loads(entry) for entry in entries]


class Aba(_Handle):
    """A register whose read notices every write."""

    def write(self, value: object) -> None:
        """Writes anything that JSON can hold, except None."""
        self._call("Write", _value(value), pb.Done)

    def read(self) -> tuple[Any, bool]:
        """The value, and whether anything was written since this process's last read."""
        read = self._call("Read", pb.BareRequest(), pb.AbaReadResponse)
        return json.loads(read.value), read.changed


class Counter(_Handle):
    """A counter of 64 bits."""

    def add(self, amount: int = 1) -> None:
        """Adds any amount."""
        self._call("Add", pb.CounterAddRequest(amount=amount), pb.Done)

    def reset(self) -> None:
        """Goes back to 0. Only the implementation "general" can."""
        self._call("Reset", pb.BareRequest(), pb.Done)

    def read(self) -> int:
        """The count."""
        return self._call("Read", pb.BareRequest(), pb.CounterReadResponse).count


class Max(_Handle):
    """The largest number ever written."""

    def write(self, number: int) -> None:
        """Raises the number to at least this."""
        self._call("Write", pb.MaxWriteRequest(number=number), pb.Done)

    def read(self) -> int:
        """The number, which is 0 at first."""
        return self._call("Read", pb.BareRequest(), pb.MaxReadResponse).number


class Set(_Handle):
    """A set of integers and strings."""

    def insert(self, element: Scalar) -> None:
        """Adds an element."""
        self._call("Insert", _value(element), pb.Done)

    def clear(self) -> None:
        """Removes every element."""
        self._call("Clear", pb.BareRequest(), pb.Done)

    def contains(self, element: Scalar) -> bool:
        """Whether it holds this element."""
        return self._call("Contains", _value(element), pb.SetContainsResponse).contains

    def read(self) -> list[Scalar]:
        """The elements in rising order, integers first."""
        elements = self._call("Read", pb.BareRequest(), pb.ValuesResponse).values
        return [json.loads(element) for element in elements]


class Map(_Handle):
    """A map in which each key holds what was last put there."""

    def put(self, key: Scalar, value: object) -> None:
        """Sets a key."""
        self._call("Put", pb.MapPutRequest(key=_json(key), value=_json(value)), pb.Done)

    def remove(self, key: Scalar) -> None:
        """Removes a key."""
        self._call("Remove", _value(key), pb.Done)

    def get(self, key: Scalar) -> Any:
        """What the key holds, or None."""
        return json.loads(self._call("Get", _value(key), pb.ValueResponse).value)

    def clear(self) -> None:
        """Removes every key."""
        self._call("Clear", pb.BareRequest(), pb.Done)


class Clock(_Handle):
    """A vector clock."""

    def merge(self, timestamp: list[int]) -> None:
        """Raises each component to at least the timestamp's."""
        self._call("Merge", pb.ClockMergeRequest(timestamp=timestamp), pb.Done)

    def read(self) -> list[int]:
        """The clock."""
        return list(self._call("Read", pb.BareRequest(), pb.ClockReadResponse).timestamp)

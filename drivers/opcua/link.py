"""All the devices behind one endpoint share one session, one attempt to open it, and one read request a cycle.

The namespace table is read with every batch, so a value is never taken from whatever has moved into an old index.
"""

import asyncio
from collections.abc import Coroutine, Sequence
from typing import Any, TypeVar

from asyncua import ua

from drivers.opcua.failures import OpcUaError
from drivers.opcua.lockout import LoginAttempts
from drivers.opcua.nodes import NodeAddress
from drivers.opcua.security import Security
from drivers.opcua.session import NAMESPACES, Session
from drivers.opcua.values import NUMERIC_TYPES, at_least, is_good, scalar_type, variant_of

Answers = dict[NodeAddress, ua.DataValue]  # without the nodes whose namespace the server lacks
DEEPEST_SUBTYPE = 8
_BUILT_IN = {ua.NodeId(kind.value): kind for kind in NUMERIC_TYPES}
_BUILT_IN[ua.NodeId(ua.ObjectIds.Enumeration)] = ua.VariantType.Int32
_Result = TypeVar("_Result")


class WriteRefusedError(Exception):
    """Nothing was changed, and the session is still good."""


class Link:
    def __init__(self, url: str, security: Security | None, timeout_s: float) -> None:
        self._url, self._security, self._timeout_s = url, security, timeout_s
        self._logins = LoginAttempts()
        self._session: Session | None = None
        self._opening: asyncio.Task[Session] | None = None
        self._next_read: tuple[dict[NodeAddress, None], asyncio.Task[Answers]] | None = None
        self._tasks: set[asyncio.Task[Any]] = set()
        self._types: dict[NodeAddress, ua.VariantType] = {}
        self._uri_of_index: dict[str | int, str] = {}

    async def read(self, addresses: Sequence[NodeAddress]) -> Answers:
        """Joins the reads that other devices ask for in the same turn of the loop."""
        if self._next_read is None:
            wanted: dict[NodeAddress, None] = {}
            self._next_read = wanted, self._spawn(self._read_together(wanted))
        wanted, task = self._next_read
        wanted.update(dict.fromkeys(addresses))
        return await asyncio.shield(task)

    async def write(self, address: NodeAddress, number: float, within_s: float) -> float:
        """Returns the number as sent. Past the deadline, connecting included, the write is abandoned for good."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + within_s
        try:
            async with asyncio.timeout_at(deadline):
                session = await self._connected()
                if (node := self._resolve(session, address)) is None:
                    raise WriteRefusedError(f"the server has no namespace {address.namespace}")
                kind = self._types.get(address) or await _type_of(session, node)
                variant = _fitted(number, kind)
                status = await session.write(node, variant, deadline - loop.time())
        except TimeoutError:
            raise OpcUaError("no reply") from None
        if not status.is_good():
            self._types.pop(address, None)  # a program download may have changed it
            raise WriteRefusedError(status.name)
        self._types[address] = kind
        return float(variant.Value)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._next_read = None
        if self._session:
            await self._session.close()

    async def _read_together(self, wanted: dict[NodeAddress, None]) -> Answers:
        try:
            session = await self._connected()
        finally:
            self._next_read = None
        for _ in range(2):
            namespaces = session.namespaces
            nodes = {address: node for address in wanted if (node := self._resolve(session, address)) is not None}
            *values, table = await session.read([*nodes.values(), NAMESPACES])
            session.note_namespaces(table)
            if session.namespaces == namespaces:
                answers = dict(zip(nodes, values, strict=True))
                self._remember_indexes(session, answers)
                return answers
            self._types.clear()
        raise OpcUaError("the server's namespaces keep changing; wait for it to finish starting")

    def _resolve(self, session: Session, address: NodeAddress) -> ua.NodeId | None:
        return session.resolve(address._replace(namespace=self._uri_of_index.get(address.namespace, address.namespace)))

    def _remember_indexes(self, session: Session, answers: Answers) -> None:
        """A node given by index stays with the namespace in which it was first found."""
        for (index, _), answer in answers.items():
            if isinstance(index, int) and 0 < index < len(session.namespaces) and is_good(answer):
                self._uri_of_index.setdefault(index, session.namespaces[index])

    async def _connected(self) -> Session:
        if self._session and not self._session.failure:
            return self._session
        if self._opening is None or self._opening.done():
            self._opening = self._spawn(self._open())
        return await asyncio.shield(self._opening)

    async def _open(self) -> Session:
        self._session = await Session.open(self._url, self._security, self._timeout_s, self._logins)
        self._types.clear()
        return self._session

    def _spawn(self, work: Coroutine[Any, Any, _Result]) -> asyncio.Task[_Result]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._finished)
        return task

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled():
            task.exception()  # each waiter gets it; if all have given up, the next attempt will meet it again


def _fitted(number: float, kind: ua.VariantType) -> ua.Variant:
    try:
        return variant_of(number, kind)
    except ValueError as error:
        raise WriteRefusedError(str(error)) from None


async def _type_of(session: Session, node: ua.NodeId) -> ua.VariantType:
    """The declared type; if that is not built in, the present value's, or else its built-in ancestor."""
    (declared,) = await session.read([node], ua.AttributeIds.DataType)
    if not is_good(declared):
        raise WriteRefusedError(declared.StatusCode.name)
    data_type = declared.Value.Value
    if not isinstance(data_type, ua.NodeId):
        raise WriteRefusedError("the node has no data type")
    (rank,) = await session.read([node], ua.AttributeIds.ValueRank)
    if at_least(rank, 0):  # some servers would replace the whole array with our one number
        raise WriteRefusedError("the node holds an array, not a number")
    if data_type in _BUILT_IN:
        return _BUILT_IN[data_type]
    (present,) = await session.read([node])
    if kind := scalar_type(present.Value):
        return kind
    for _ in range(DEEPEST_SUBTYPE):
        if not (parents := await session.browse(data_type, ua.ObjectIds.HasSubtype, 1, forward=False)):
            break
        data_type = ua.NodeId(parents[0].NodeId.Identifier, parents[0].NodeId.NamespaceIndex)
        if data_type in _BUILT_IN:
            return _BUILT_IN[data_type]
    raise WriteRefusedError("the node does not take a number")

"""One session with one server: batched reads, single writes under a deadline, and browsing.

A session is never repaired. Any failure of a whole request ends it, and its user opens another.
"""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Self

from asyncua import Client, ua

from drivers.opcua.failures import OpcUaError, explained
from drivers.opcua.handshake import drop, log_in
from drivers.opcua.lockout import LoginAttempts
from drivers.opcua.nodes import NodeAddress
from drivers.opcua.security import Security
from drivers.opcua.values import is_good

NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)
SERVER_STATE = ua.NodeId(ua.ObjectIds.Server_ServerStatus_State)
MAX_NODES_PER_READ = ua.NodeId(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
LARGEST_BATCH = 500  # decoding a reply holds the event loop, so no reply may be long
GOODBYE_S = 0.5
SESSION_CHECK_S = 10
_TOO_MUCH = {"BadTooManyOperations", "BadRequestTooLarge", "BadResponseTooLarge", "BadEncodingLimitsExceeded"}


class Session:
    def __init__(self, client: Client) -> None:
        self.namespaces: tuple[str, ...] = ()
        self.failure: OpcUaError | None = None
        self._client = client
        self._batch = LARGEST_BATCH
        self._upkeep = asyncio.create_task(self._keep_alive())

    @classmethod
    async def open(
        cls, url: str, security: Security | None, timeout_s: float, logins: LoginAttempts | None = None
    ) -> Self:
        session = cls(await log_in(url, security, timeout_s, logins or LoginAttempts()))
        with session._ending_on_failure():
            namespaces, limit = await session.read([NAMESPACES, MAX_NODES_PER_READ])
            session.note_namespaces(namespaces)
            if type(limit.Value.Value) is int and limit.Value.Value > 0:
                session._batch = min(session._batch, limit.Value.Value)
        return session

    async def close(self) -> None:
        if self.failure is None:
            with suppress(OpcUaError), self._ending_on_failure():  # a server that is gone needs no goodbye
                async with asyncio.timeout(GOODBYE_S):
                    await self._client.close_session()
                    await self._client.close_secure_channel()
                    self._client.disconnect_socket()
        self._end(OpcUaError("the session is closed"))

    def note_namespaces(self, answer: ua.DataValue) -> None:
        uris = answer.Value.Value if is_good(answer) and isinstance(answer.Value.Value, list) else ()
        self.namespaces = tuple(map(str, uris))

    def resolve(self, address: NodeAddress) -> ua.NodeId | None:
        """The node's id today, or None while the server lacks its namespace."""
        if isinstance(address.namespace, int):
            return ua.NodeId(address.identifier, address.namespace)
        if address.namespace not in self.namespaces:
            return None
        return ua.NodeId(address.identifier, self.namespaces.index(address.namespace))

    def address_of(self, node: ua.NodeId) -> NodeAddress:
        index = node.NamespaceIndex
        return NodeAddress(self.namespaces[index] if 0 < index < len(self.namespaces) else index, node.Identifier)

    async def read(self, nodes: Sequence[ua.NodeId], attribute: int = ua.AttributeIds.Value) -> list[ua.DataValue]:
        """Each answer with its own status, in as few requests as the server allows."""
        answers: list[ua.DataValue] = []
        with self._ending_on_failure():
            while batch := nodes[len(answers) : len(answers) + self._batch]:
                answers += await self._read_batch(batch, attribute)
        return answers

    async def write(self, node: ua.NodeId, value: ua.Variant, within_s: float) -> ua.StatusCode:
        """With no timestamp and no status, either of which many servers refuse."""
        item = ua.WriteValue(NodeId=node, AttributeId=ua.AttributeIds.Value, Value=ua.DataValue(value, StatusCode=None))
        request = ua.WriteRequest(Parameters=ua.WriteParameters([item]))
        with self._ending_on_failure():
            if self._client.uaclient.protocol is None:
                raise ConnectionResetError
            # Sent this way, the deadline also reaches the server, as the request's timeout hint.
            reply = await self._client.uaclient.protocol.send_request(request, max(within_s, 0.001))
            response = ua.ua_binary.struct_from_binary(ua.WriteResponse, reply)
            response.ResponseHeader.ServiceResult.check()
            (status,) = response.Results
        return status

    async def browse(
        self, node: ua.NodeId, reference: int, limit: int, *, forward: bool = True
    ) -> list[ua.ReferenceDescription]:
        """Up to `limit` nodes that `node` refers to."""
        wanted = ua.BrowseDescription(
            NodeId=node,
            BrowseDirection=ua.BrowseDirection.Forward if forward else ua.BrowseDirection.Inverse,
            ReferenceTypeId=ua.NodeId(reference),
            IncludeSubtypes=True,
            ResultMask=ua.BrowseResultMask.All,
        )
        # asyncua stamps a view with the present time, which asks for a view that some servers then do not know.
        view = ua.ViewDescription(Timestamp=ua.get_win_epoch())
        services = self._client.uaclient
        with self._ending_on_failure():
            (page,) = await services.browse(ua.BrowseParameters(view, min(limit, LARGEST_BATCH), [wanted]))
            found = list(page.References or ())
            while page.ContinuationPoint:
                enough = len(found) >= limit or not page.References
                pages = await services.browse_next(ua.BrowseNextParameters(enough, [page.ContinuationPoint]))
                if enough:
                    break
                (page,) = pages
                found += page.References or ()
        return found[:limit]

    async def _read_batch(self, nodes: Sequence[ua.NodeId], attribute: int) -> list[ua.DataValue]:
        """Returns nothing if the batch was too large, having halved it: not every server states its true limit."""
        items = [ua.ReadValueId(NodeId=node, AttributeId=attribute) for node in nodes]
        try:
            answers = await self._client.uaclient.read(ua.ReadParameters(0, ua.TimestampsToReturn.Neither, items))
        except ua.UaStatusCodeError as error:
            if len(nodes) == 1 or ua.StatusCode(error.code).name not in _TOO_MUCH:
                raise
            self._batch = len(nodes) // 2
            return []
        if len(answers or ()) != len(nodes):
            raise OpcUaError(f"the server sent {len(answers or ())} values for {len(nodes)} nodes")
        return list(answers)

    async def _keep_alive(self) -> None:
        """Hold the session open between slow polls, and renew the channel's keys before they lapse."""
        loop = asyncio.get_running_loop()
        renewed = loop.time()
        with suppress(OpcUaError):  # it is kept in `failure`, and raised to the next user
            while True:
                channel_s, session_s = self._client.secure_channel_timeout / 1000, self._client.session_timeout / 1000
                await asyncio.sleep(max(0.1, min(SESSION_CHECK_S, channel_s / 4, session_s / 3)))
                if loop.time() - renewed >= channel_s / 2:
                    with self._ending_on_failure():
                        await self._client.open_secure_channel(renew=True)
                    renewed = loop.time()
                await self.read([SERVER_STATE])

    @contextmanager
    def _ending_on_failure(self) -> Iterator[None]:
        if self.failure:
            raise OpcUaError(str(self.failure), self.failure.status)
        try:
            with explained():
                yield
        except BaseException as error:  # a cancelled request, too, must not reach the server later
            self._end(error if isinstance(error, OpcUaError) else OpcUaError("no reply"))
            raise

    def _end(self, failure: OpcUaError) -> None:
        if self.failure is None:
            self.failure = failure
            drop(self._client)
            self._upkeep.cancel()

"""A bounded, breadth-first walk over a server's own objects. It only browses and reads."""

import time
from collections import deque
from dataclasses import dataclass

from asyncua import ua

from drivers.opcua.nodes import NodeAddress
from drivers.opcua.session import Session
from drivers.opcua.values import at_least, number_in, scalar_type

_UNITS = "EngineeringUnits"


@dataclass(frozen=True)
class Limits:
    depth: int = 10
    nodes: int = 2000
    seconds: float = 60


@dataclass(frozen=True)
class Variable:
    path: tuple[str, ...]
    node: NodeAddress
    type: str
    value: float | None
    unit: str
    writable: bool
    numeric: bool
    problem: str  # why there is no good value


@dataclass(frozen=True)
class Tree:
    variables: tuple[Variable, ...] = ()
    cut_short: str = ""  # the limit that was met, if any


async def walk(session: Session, limits: Limits, start: ua.NodeId | None = None) -> Tree:
    start = start or ua.NodeId(ua.ObjectIds.ObjectsFolder)
    waiting: deque[tuple[ua.NodeId, tuple[str, ...]]] = deque([(start, ())])
    seen, paths, units = {start}, {}, {}
    deadline, cut_short = time.monotonic() + limits.seconds, ""
    while waiting:
        if time.monotonic() > deadline:
            cut_short = f"{limits.seconds:g} s"
            break
        parent, path = waiting.popleft()
        for child in await session.browse(parent, ua.ObjectIds.HierarchicalReferences, limits.nodes + 1):
            node, name = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex), str(child.BrowseName.Name)
            if name == _UNITS:
                units[parent] = node
            elif node in seen or not _is_plant(child):
                continue
            elif len(seen) > limits.nodes or len(path) >= limits.depth:
                cut_short = f"{limits.nodes} nodes" if len(seen) > limits.nodes else f"{limits.depth} levels"
            else:
                seen.add(node)
                waiting.append((node, (*path, name)))
                if child.NodeClass == ua.NodeClass.Variable:
                    paths[node] = (*path, name)
    return Tree(await _describe(session, paths, units), cut_short)


def _is_plant(child: ua.ReferenceDescription) -> bool:
    """Not the standard Server object, a method, a property of a standard type, or a node of another server."""
    elsewhere = getattr(child.NodeId, "ServerIndex", 0) or getattr(child.NodeId, "NamespaceUri", None)
    standard = child.NodeId.NamespaceIndex == 0 or (
        child.ReferenceTypeId == ua.NodeId(ua.ObjectIds.HasProperty) and child.BrowseName.NamespaceIndex == 0
    )
    return child.NodeClass in (ua.NodeClass.Object, ua.NodeClass.Variable) and not standard and not elsewhere


async def _describe(
    session: Session, paths: dict[ua.NodeId, tuple[str, ...]], units: dict[ua.NodeId, ua.NodeId]
) -> tuple[Variable, ...]:
    ranks = await session.read(list(paths), ua.AttributeIds.ValueRank)
    # An array may be a megabyte of trend data, and is never a point.
    nodes = [node for node, rank in zip(paths, ranks, strict=True) if not at_least(rank, 0)]
    values = await session.read(nodes)
    access = await session.read(nodes, ua.AttributeIds.UserAccessLevel)
    symbols = dict(zip(units, map(_symbol, await session.read(list(units.values()))), strict=True))
    variables = []
    for node, answer, level in zip(nodes, values, access, strict=True):
        value, _, problem = number_in(answer)
        variables.append(
            Variable(
                path=paths[node],
                node=session.address_of(node),
                type=answer.Value.VariantType.name,
                value=None if value is None else float(value),
                unit=symbols.get(node, ""),
                writable=at_least(level, 0) and bool(level.Value.Value & ua.AccessLevel.CurrentWrite.mask),
                numeric=answer.Value.Value is None or scalar_type(answer.Value) is not None,
                problem=problem,
            )
        )
    return tuple(variables)


def _symbol(answer: ua.DataValue) -> str:
    unit = answer.Value.Value
    return str(unit.DisplayName.Text or "") if isinstance(unit, ua.EUInformation) else ""

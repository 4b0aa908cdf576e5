"""The address space: live variables in one folder a unit, and the few standard nodes that clients need.

asyncua's own address space takes seconds and tens of megabytes to load, nearly all of it type definitions.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime

from asyncua import ua

from drivers.opcua.nodes import Identifier, NodeAddress

APPLICATION_URI = "urn:mgcc:simulator"
DECOY_VALUE = -999.0
_Id, _Attribute = ua.ObjectIds, ua.AttributeIds


@dataclass(frozen=True)
class Variable:
    folder: str
    name: str
    address: NodeAddress
    type: ua.VariantType
    read: Callable[[], ua.DataValue]
    write: Callable[[float], int] | None = None  # returns a status code


@dataclass
class _Node:
    name: str
    variable: Variable | None = None
    children: list[ua.NodeId] = field(default_factory=list)


def refusal(status: int) -> ua.DataValue:
    return ua.DataValue(StatusCode=ua.StatusCode(status))


class Space:
    def __init__(self, variables: Iterable[Variable], foreign_namespaces: int = 0, max_nodes_per_read: int = 0) -> None:
        """Foreign namespaces take the indexes that ours had, and hold decoys under the same identifiers."""
        ours = list(variables)
        self.namespaces = _namespace_table(ours, foreign_namespaces)
        objects = ua.NodeId(_Id.ObjectsFolder)
        self._nodes = {ua.NodeId(_Id.RootFolder): _Node("Root", children=[objects]), objects: _Node("Objects")}
        for variable in (*self._standard_variables(max_nodes_per_read), *ours):
            self._add(variable)
        for variable in ours:
            for index in range(2, 2 + foreign_namespaces):
                decoy = _constant(variable.name, variable.address.identifier, ua.Variant(DECOY_VALUE))
                self._nodes.setdefault(ua.NodeId(variable.address.identifier, index), _Node(variable.name, decoy))

    def read(self, item: ua.ReadValueId) -> ua.DataValue:
        if (node := self._nodes.get(item.NodeId)) is None:
            return refusal(ua.StatusCodes.BadNodeIdUnknown)
        if node.variable and item.AttributeId == _Attribute.Value:
            return node.variable.read()
        found = _attributes(item.NodeId, node).get(item.AttributeId)
        return refusal(ua.StatusCodes.BadAttributeIdInvalid) if found is None else ua.DataValue(found)

    def write(self, item: ua.WriteValue) -> int:
        """As strict as a PLC: a Float takes no Double."""
        if (node := self._nodes.get(item.NodeId)) is None:
            return int(ua.StatusCodes.BadNodeIdUnknown)
        if not node.variable or not node.variable.write or item.AttributeId != _Attribute.Value:
            return int(ua.StatusCodes.BadNotWritable)
        given = item.Value.Value
        if given.VariantType != node.variable.type or not isinstance(given.Value, int | float):
            return int(ua.StatusCodes.BadTypeMismatch)
        return node.variable.write(given.Value)

    def browse(self, wanted: ua.BrowseDescription) -> ua.BrowseResult:
        if (node := self._nodes.get(wanted.NodeId)) is None:
            return ua.BrowseResult(StatusCode=ua.StatusCode(ua.StatusCodes.BadNodeIdUnknown))
        kinds = (0, _Id.References, _Id.HierarchicalReferences, _Id.Organizes)
        if wanted.BrowseDirection == ua.BrowseDirection.Inverse or wanted.ReferenceTypeId.Identifier not in kinds:
            return ua.BrowseResult()
        return ua.BrowseResult(References=[_reference(child, self._nodes[child]) for child in node.children])

    def _add(self, variable: Variable) -> None:
        namespace, identifier = variable.address
        node_id = ua.NodeId(identifier, self.namespaces.index(namespace) if isinstance(namespace, str) else namespace)
        folder = ua.NodeId(f"mgcc:folder:{variable.folder}", 1) if variable.folder else ua.NodeId(_Id.Server)
        if folder not in self._nodes:
            self._nodes[folder] = _Node(variable.folder or "Server")
            self._nodes[ua.NodeId(_Id.ObjectsFolder)].children.append(folder)
        self._nodes[node_id] = _Node(variable.name, variable)
        self._nodes[folder].children.append(node_id)

    def _standard_variables(self, max_nodes_per_read: int) -> list[Variable]:
        values = {
            "Server_NamespaceArray": ua.Variant(self.namespaces),
            "Server_ServerArray": ua.Variant([APPLICATION_URI]),
            "Server_ServerStatus_State": ua.Variant(ua.ServerState.Running.value, ua.VariantType.Int32),
            "Server_ServerStatus_StartTime": ua.Variant(datetime.now(UTC)),
            "Server_ServerStatus_BuildInfo_ManufacturerName": ua.Variant("mgcc"),
            "Server_ServerStatus_BuildInfo_ProductName": ua.Variant("Simulated plant"),
            "Server_ServerCapabilities_OperationLimits_MaxNodesPerRead": ua.Variant(
                max_nodes_per_read, ua.VariantType.UInt32
            ),
        }
        return [_constant(name.rpartition("_")[2], getattr(_Id, name), value) for name, value in values.items()]


def _namespace_table(variables: list[Variable], foreign: int) -> list[str]:
    namespaces = [variable.address.namespace for variable in variables]
    indexes = {namespace for namespace in namespaces if isinstance(namespace, int)}
    table = ["http://opcfoundation.org/UA/", APPLICATION_URI, *(f"urn:mgcc:foreign:{n}" for n in range(foreign))]
    table += [f"{APPLICATION_URI}:{index}" for index in range(len(table), max(indexes, default=0) + 1)]
    return table + [uri for uri in dict.fromkeys(namespaces) if isinstance(uri, str) and uri not in table]


def _constant(name: str, identifier: Identifier, value: ua.Variant) -> Variable:
    return Variable("", name, NodeAddress(0, identifier), value.VariantType, lambda: ua.DataValue(value))


def _attributes(node_id: ua.NodeId, node: _Node) -> dict[int, ua.Variant]:
    reference = _reference(node_id, node)
    common = {
        _Attribute.NodeId: ua.Variant(node_id),
        _Attribute.NodeClass: ua.Variant(reference.NodeClass.value, ua.VariantType.Int32),
        _Attribute.BrowseName: ua.Variant(reference.BrowseName),
        _Attribute.DisplayName: ua.Variant(reference.DisplayName),
    }
    if not node.variable:
        return common
    access = ua.Variant(3 if node.variable.write else 1, ua.VariantType.Byte)
    return common | {
        _Attribute.DataType: ua.Variant(ua.NodeId(node.variable.type.value)),
        _Attribute.ValueRank: ua.Variant(1 if node.name.endswith("Array") else -1, ua.VariantType.Int32),
        _Attribute.AccessLevel: access,
        _Attribute.UserAccessLevel: access,
    }


def _reference(node_id: ua.NodeId, node: _Node) -> ua.ReferenceDescription:
    return ua.ReferenceDescription(
        ReferenceTypeId=ua.NodeId(_Id.Organizes),
        IsForward=True,
        NodeId=node_id,
        BrowseName=ua.QualifiedName(node.name, node_id.NamespaceIndex),
        DisplayName=ua.LocalizedText(node.name),
        NodeClass=ua.NodeClass.Variable if node.variable else ua.NodeClass.Object,
        TypeDefinition=ua.NodeId(_Id.BaseDataVariableType if node.variable else _Id.FolderType),
    )

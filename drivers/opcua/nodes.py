"""Node ids as a site file writes them: `nsu=urn:plant:bms;s=Pack.SoC`.

A namespace is named by its URI, because its index can change whenever the server restarts. An index (`ns=2;i=7`) is
accepted, since many manuals give nothing else.
"""

import re
from base64 import b64decode, b64encode
from typing import NamedTuple
from uuid import UUID

Identifier = int | str | UUID | bytes

_NODE = re.compile(r"(?:nsu=(?P<uri>[^;]+);|ns=(?P<index>[0-9]{1,5});)?\s*(?P<kind>[isgb])=(?P<name>.+)", re.DOTALL)
_FORM = "write it as nsu=URI;s=NAME or nsu=URI;i=NUMBER, as `mgcc scan` prints it"
LONGEST_NODE_ID = 4096


class NodeAddress(NamedTuple):
    namespace: str | int  # a URI, or an index
    identifier: Identifier

    def __str__(self) -> str:
        if isinstance(self.namespace, str):
            prefix = "nsu=" + self.namespace.replace("%", "%25").replace(";", "%3B") + ";"
        else:
            prefix = f"ns={self.namespace};" if self.namespace else ""
        if isinstance(self.identifier, bytes):
            return f"{prefix}b={b64encode(self.identifier).decode()}"
        kind = "s" if isinstance(self.identifier, str) else "g" if isinstance(self.identifier, UUID) else "i"
        return f"{prefix}{kind}={self.identifier}"


def parse_node(text: str) -> NodeAddress:
    """Raises ValueError, worded "what is wrong; how to fix it"."""
    if len(text) > LONGEST_NODE_ID:
        raise ValueError(f"this node id is over {LONGEST_NODE_ID} characters; {_FORM}")
    shown = text.replace(";", ",")  # the first semicolon of a message starts its fix
    if not (found := _NODE.fullmatch(text.lstrip())) or int(found["index"] or 0) > 0xFFFF:
        raise ValueError(f"'{shown}' is not a node id; {_FORM}")
    try:
        identifier = _identifier(found["kind"], found["name"])
    except ValueError:
        raise ValueError(
            f"the identifier in '{shown}' is not of the kind that {found['kind']}= takes; {_FORM}"
        ) from None
    if found["uri"] is None:
        return NodeAddress(int(found["index"] or 0), identifier)
    return NodeAddress(re.sub("%3[Bb]", ";", found["uri"]).replace("%25", "%"), identifier)


def _identifier(kind: str, name: str) -> Identifier:
    if kind == "s":
        return name
    if kind == "g":
        return UUID(name.strip())
    if kind == "b":
        return b64decode(name.strip(), validate=True)
    if not 0 <= (number := int(name)) <= 0xFFFF_FFFF:
        raise ValueError(name)
    return number

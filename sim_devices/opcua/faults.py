"""The ways in which real OPC UA servers are reported to misbehave, as plain data.

Two kinds of strictness are always on, since a correct client never meets them: a write must have the node's exact
type, and a client's application URI must be the one in its certificate.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class OpcUaFaults:
    refuses_timestamps: bool = False  # in a write, as Kepware and S7 do
    foreign_namespaces: int = 0  # this many move in before the plant's, with decoys under the same identifiers
    booting: bool = False  # it takes sessions, and has none of the plant's nodes yet
    stuck: bool = False  # every value stays as it was, with the status UncertainLastUsableValue
    max_nodes_per_read: int = 0  # 0 is no limit

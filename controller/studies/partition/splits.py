"""The search space. A split gives each free asset a microgrid's number; each anchor stays in its own."""

from collections.abc import Callable, Sequence

import numpy as np

from controller.series.table import Indices, Mask, Vector

MicrogridCosts = Callable[[Mask], Vector]  # from rows that say which assets a microgrid holds


class CachedCosts:
    """Searches meet the same microgrid again and again, and each is priced once."""

    def __init__(self, costs: MicrogridCosts) -> None:
        self._costs = costs
        self._known: dict[bytes, float] = {}

    def __len__(self) -> int:
        return len(self._known)

    def __call__(self, members: Mask) -> Vector:
        keys = [row.tobytes() for row in np.packbits(members, axis=1)]
        if new := {key: index for index, key in enumerate(keys) if key not in self._known}:
            self._known.update(zip(new, self._costs(members[list(new.values())]).tolist(), strict=True))
        return np.array([self._known[key] for key in keys])


class Splits:
    def __init__(self, costs: CachedCosts, asset_count: int, anchors: Sequence[int]) -> None:
        self.costs = costs
        self.microgrid_count = len(anchors)
        self.free_count = asset_count - len(anchors)
        self._anchors = list(anchors)
        self._free = np.setdiff1d(np.arange(asset_count), anchors)

    def members(self, splits: Indices) -> Mask:
        """By split, microgrid and asset. A number that is no microgrid's leaves its asset out."""
        numbers = np.arange(self.microgrid_count)
        homes = np.empty((len(splits), self.free_count + self.microgrid_count), dtype=int)
        homes[:, self._free], homes[:, self._anchors] = splits, numbers
        members: Mask = homes[:, None, :] == numbers[:, None]
        return members

    def totals(self, splits: Indices) -> Vector:
        members = self.members(splits)
        totals: Vector = self.costs(members.reshape(-1, members.shape[2])).reshape(members.shape[:2]).sum(axis=1)
        return totals

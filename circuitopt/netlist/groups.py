"""Which nodes are connected. On a power grid, union-find is many times quicker and smaller than a graph."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from circuitopt.netlist.circuit import GROUND


class NodeGroups:
    def __init__(self) -> None:
        self._parents: dict[str, str] = {}

    def root(self, node: str) -> str:
        parents, root = self._parents, node
        while root in parents:
            root = parents[root]
        while node != root:
            parents[node], node = root, parents[node]
        return root

    def join(self, links: Iterable[Sequence[str]]) -> list[int]:
        """Connect each pair of nodes. Returns the indices of the pairs that were connected already."""
        parents, closing = self._parents, []
        for index, (first, second) in enumerate(links):
            # Most nodes are a root or next to one, and need no call.
            left, right = parents.get(first, first), parents.get(second, second)
            if left in parents:
                left = self.root(first)
            if right in parents:
                right = self.root(second)
            if left == right:
                closing.append(index)
            else:
                parents[right] = left
        return closing

    def apart_from_ground(self, nodes: Iterable[str]) -> list[str]:
        ground = self.root(GROUND)
        return [node for node in nodes if self.root(node) != ground]

"""Flow control and topology adaptation, after Lv, Ratnasamy and Shenker (2002).

No peer takes more queries than its capacity, links move toward the peers that can bear them, and a
walk follows the credit, so it soon reaches the strong peers, which hold and know the most.

    control.py     figure 1: redirect, slow down, raise credit; and the proactive step
    gate.py        counts every query, and holds it to credit and capacity
    neighbours.py  the links, and reports of load
    redirect.py    how a link moves
    filters.py     neighbours' keyword filters
    here           the biased walk
"""

from collections.abc import Collection

from protocols.branch import Branch
from protocols.flow.control import Control
from protocols.flow.filters import Filters
from protocols.flow.gate import CreditGate
from protocols.flow.neighbours import FLOW, Neighbours
from protocols.flow.settings import FIGURE_1_ALONE, PAPER, FlowSettings
from protocols.mesh import MESH
from protocols.node import Layer, Node
from protocols.relay import Relay
from protocols.search import Search
from protocols.walking import Walk, Walker, cut_short
from protocols.wire import Contact, PeerId, message

__all__ = ["FIGURE_1_ALONE", "FLOW", "PAPER", "Flow", "FlowSettings"]


@message
class BiasedWalk(Walk, frozen=True, tag=54):
    pass


class Flow(Layer):
    def __init__(self, node: Node, relay: Relay, settings: FlowSettings) -> None:
        self._node = node
        self._settings = settings
        self._mesh = node.links.of(MESH)
        self.gate = node.gate = CreditGate(node, relay, settings)
        self._neighbours = Neighbours(node, settings)
        self._control = Control(node, self.gate, self._neighbours, settings)
        self._filters = Filters(node, self._neighbours) if settings.filters else None
        self._walker = Walker(
            node,
            relay,
            BiasedWalk,
            self._choose,
            promising=self._promising,
            backtrack=settings.backtrack,
        )

    def start(self) -> None:
        if self._filters:
            self._filters.start()

    async def walk(self, search: Search) -> bool:
        """The biased walk. Tells whether nobody can have been missed."""
        stage = await self._walker.search(search, self._settings.ttl)
        return stage.complete and self._settings.backtrack

    def has_room_to_flood(self) -> bool:
        """Whether we have credit left with at least half of the mesh neighbours."""
        return 2 * sum(map(self.gate.has_credit, self._mesh)) >= len(self._mesh)

    def likely_holders(self, keys: tuple[str, ...]) -> list[Contact]:
        """The neighbours whose keyword filters have all these keys, and that have credit for us."""
        return [self._neighbours.contacts[peer] for peer in self._holders(keys)]

    def _holders(self, keys: tuple[str, ...]) -> list[PeerId]:
        holders = self._filters.holders(keys) if self._filters else []
        return sorted(filter(self.gate.has_credit, holders), key=lambda j: -self.gate.out_max[j])

    def _promising(self, branch: Branch) -> list[PeerId]:
        return self._holders(branch.query.keys)

    def _choose(self, branch: Branch, tried: Collection[PeerId]) -> PeerId | None:
        """The neighbour with the highest outMax that has credit left, and has not been tried."""
        out, out_max = self.gate.out, self.gate.out_max
        untried = [j for j in self._neighbours.by_id if j not in tried]
        if able := [j for j in untried if out.get(j, 0) < out_max[j]]:
            highest = max(map(out_max.__getitem__, able))
            return self._node.random.choice([j for j in able if out_max[j] == highest])
        if not self._settings.backtrack:
            return None
        # The mesh is connected whatever has become of our own links, so it is the last resort.
        untried += [j for j in self._mesh if j not in tried]
        for j in untried:
            if self.gate.has_credit(j):
                return j
        if untried and self.gate.renews_soon:
            return untried[0]
        if untried:
            cut_short(branch)
        return None

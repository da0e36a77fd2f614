"""What a search has learned of its moves. It outlives a rescaling, and new workers start from a copy."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from pyomo_dc.search.move import Kind
from pyomo_dc.search.parameters import tuned

Key = tuple[Any, ...]  # a kind; a kind and a name; or those and a variant


@dataclass
class Account:
    charged: float = 0.0  # seconds, each over the weight at its time
    credit: float = 0.0  # rewards, each times the ledger's age when it came


@dataclass
class Ledger:
    """Stride scheduling, after Waldspurger and Weihl, with weights that follow the rewards."""

    accounts: defaultdict[Key, Account] = field(default_factory=lambda: defaultdict(Account))
    seconds: float = 0.0  # of all moves
    favourite: Kind = Kind.LOCAL_SEARCH  # each worker has another

    def book(self, key: Key, seconds: float, reward: float, bulk: float) -> None:
        """Charge the kind, the move and the variant. Rewards fade, since early gains come easily."""
        self.seconds += seconds
        for depth in range(1, len(key) + 1):
            account = self.accounts[key[:depth]]
            account.credit += reward * self.seconds
            weight = 1 + tuned.weight_of_rewards * account.credit / self.seconds
            account.charged += seconds / weight / (self._prior(key[0], bulk) if depth == 1 else 1)

    def _prior(self, kind: Kind, bulk: float) -> float:
        """The bulkier a problem, the less of it a neighbourhood covers."""
        prior = {Kind.CONSTRUCTION: tuned.construction_weight, Kind.NEIGHBOURHOOD: 1 / bulk}.get(kind, 1.0)
        return prior * (tuned.favour if kind is self.favourite else 1.0)

"""What a search has learned of its moves. It outlives a rescaling, and new workers start from a copy."""

from collections import defaultdict
from dataclasses import dataclass, field

from pyomo_dc.search.move import Kind
from pyomo_dc.search.parameters import tuned

Key = tuple[object, ...]  # a kind; a kind and a name; or those and a variant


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

    def book(self, key: Key, seconds: float, reward: float, prior: float, own: float = 1.0) -> None:
        """Charge the kind, at its `prior` weight, and the move at its `own`. Rewards fade with age."""
        self.seconds += seconds
        for depth in range(1, len(key) + 1):
            account = self.accounts[key[:depth]]
            account.credit += reward * self.seconds
            weight = 1 + tuned.weight_of_rewards * account.credit / self.seconds
            account.charged += seconds / weight / (prior if depth == 1 else own)

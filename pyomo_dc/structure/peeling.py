"""An order of evaluation, found from its end: what nothing else reads can come last."""

import heapq
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.structure.rules import EQUAL, Rule


def peeled(rules: Sequence[Rule], pivots: csr_array, incidence: csr_array) -> Iterator[Rule]:
    """Those of the rules, and rules for those equalities, that make no cycle. The first rules count most.

    Of its `pivots`, an equality defines one that few others hold, and of these the one with most reach.
    """
    return _Peeling(rules, pivots, incidence).run()


class _Peeling:
    def __init__(self, rules: Sequence[Rule], pivots: csr_array, incidence: csr_array) -> None:
        starts, columns = incidence.indptr.tolist(), incidence.indices.tolist()
        equalities, size = np.flatnonzero(np.diff(pivots.indptr)), incidence.shape[1]
        self._rules = dict(enumerate(rules))
        self._outputs = [rule.variables for rule in rules]
        self._rule_of = {j: k for k, outputs in enumerate(self._outputs) for j in outputs}
        self._inputs = [
            {j for i in rule.rows for j in columns[starts[i] : starts[i + 1]]}.difference(outputs)
            for rule, outputs in zip(rules, self._outputs, strict=True)
        ]
        self._equalities = {i: columns[starts[i] : starts[i + 1]] for i in equalities.tolist()}
        self._holders: list[set[int]] = [set() for _ in range(size)]  # the equalities that are left
        self._readers = [0] * size
        for i, variables in self._equalities.items():
            for j in variables:
                self._holders[j].add(i)
        for inputs in self._inputs:
            for j in inputs:
                self._readers[j] += 1

        self._reach: dict[int, dict[int, float]] = {}  # by pivot, in each equality that is left
        entries = pivots.tocoo()
        for i, j, reach in zip(
            entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True
        ):
            self._reach.setdefault(j, {})[i] = reach
        self._queue: list[tuple[int, float, int]] = []
        for j in self._reach:
            self._revisit(j)
        self._maybe_unread = list(self._rules)

    def run(self) -> Iterator[Rule]:
        least_first = (k for k in reversed(range(len(self._outputs))) if k in self._rules)
        while self._rules or self._equalities:
            if self._maybe_unread:
                k = self._maybe_unread.pop()
                if k in self._rules and not any(
                    self._holders[j] or self._readers[j] for j in self._outputs[k]
                ):
                    yield self._without_rule(k)
            elif self._queue:
                yield from self._define(heapq.heappop(self._queue)[2])
            else:  # every pivot that is left is read by a rule
                self._without_rule(next(least_first))

    def _define(self, j: int) -> Iterator[Rule]:
        """The other equalities that hold it stay plain rows."""
        if not (reach := self._reach[j]):
            return
        yield Rule(EQUAL, [(j, max(reach, key=reach.__getitem__))])
        for i in sorted(self._holders[j]):
            for other in self._equalities.pop(i):
                self._holders[other].remove(i)
                self._reach.get(other, {}).pop(i, None)
                self._revisit(other)

    def _without_rule(self, k: int) -> Rule:
        for j in self._inputs[k]:
            self._readers[j] -= 1
            self._revisit(j)
        return self._rules.pop(k)

    def _revisit(self, j: int) -> None:
        if self._readers[j]:
            return
        if not (holders := len(self._holders[j])):
            if j in self._rule_of:
                self._maybe_unread.append(self._rule_of[j])
        elif reach := self._reach.get(j):
            heapq.heappush(self._queue, (holders, -max(reach.values()) if holders == 1 else 0.0, j))

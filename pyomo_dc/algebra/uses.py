"""`Uses`: an index from each variable to the terms that depend on it."""

import numpy as np

from pyomo_dc.algebra.arrays import Indices, distinct, places_among, spans, starts_of
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.graph import Graph


class Uses:
    """It is built once for some forms. A question then costs in proportion to its answer."""

    def __init__(self, graph: Graph, forms: Forms, width: int) -> None:
        nodes = graph.subgraph(forms).nodes
        args, owners = graph.table.arguments_of(nodes)
        terms = Forms.stacked(forms, args)
        # Variables, nodes and the forms' terms are numbered in one run, in that order.
        self._terms_from = width + len(graph)
        users = np.append(self._terms_from + np.arange(len(forms.first)), width + nodes[owners[args.owners]])
        used = np.append(terms.first + width * terms.is_node, terms.second[terms.is_product])
        self._users = np.append(users, users[terms.is_product])[used.argsort(kind="stable")]
        self._starts = starts_of(np.bincount(used, minlength=self._terms_from))

    def terms_with(self, variables: Indices) -> Indices:
        """The places of the forms' terms that depend on any of these variables, in order."""
        found, fresh = variables[:0], variables
        while len(fresh := fresh[fresh < self._terms_from]):
            users = distinct(self._users[spans(self._starts, fresh)[0]])
            fresh = users[places_among(found, users) < 0]
            found = np.sort(np.append(found, fresh))
        return found[found >= self._terms_from] - self._terms_from

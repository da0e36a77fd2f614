"""`Columns`: a place for each variable, each product and each node, so that every form is a sparse row."""

from itertools import accumulate, pairwise

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.arrays import Indices, distinct, places_among
from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.graph import Graph
from pyomo_dc.algebra.products import Products


class Columns:
    """The variables come first, then the `products` of `first` and `second`, then each batch's span."""

    def __init__(self, graph: Graph, forms: Forms, width: int) -> None:
        subgraph = graph.subgraph(forms)
        self.width, self.batches, self._nodes = width, subgraph.batches, subgraph.nodes
        self._pairs = distinct(np.append(self._keys(forms.products), self._keys(subgraph.arguments.products)))
        self.first, self.second = np.divmod(self._pairs, max(width, 1))
        self.products = slice(width, width + len(self._pairs))
        ends = list(accumulate((len(batch.nodes) for batch in self.batches), initial=self.products.stop))
        self.spans, self.size = [slice(*pair) for pair in pairwise(ends)], ends[-1]
        self._of_nodes = np.full(len(self._nodes) + 1, -1)
        for batch, span in zip(self.batches, self.spans, strict=True):
            self._of_nodes[self._nodes.searchsorted(batch.nodes)] = np.arange(span.start, span.stop)

    def of_nodes(self, nodes: Indices) -> Indices:
        """The columns of these nodes, with −1 for one that the forms lack."""
        return self._of_nodes[places_among(self._nodes, nodes)]

    def of_products(self, products: Products) -> Indices:
        """The same for products."""
        places = places_among(self._pairs, self._keys(products))
        return np.where(places < 0, -1, self.width + places)

    def of_terms(self, forms: Forms) -> Indices:
        columns = forms.first.astype(np.int32)
        columns[forms.is_node] = self.of_nodes(forms.nodes)
        if forms.is_product.any():
            columns[forms.is_product] = self.of_products(forms.products)
        return columns

    def matrix(self, forms: Forms, width: int) -> csr_array:
        """The forms' weights on the first columns."""
        columns = self.of_terms(forms)
        matrix = csr_array(
            (forms.weights.copy(), columns, forms.starts.astype(np.int32)), (len(forms), width)
        )
        matrix.sort_indices()
        return matrix

    def _keys(self, products: Products) -> Indices:
        return products.first * self.width + products.second

"""The incidence graph, which is all that a model file tells of its structure."""

import numpy as np
from scipy.sparse import csr_array

from pyomo_dc.algebra.forms import Forms
from pyomo_dc.algebra.problem import Problem


def incidence(problem: Problem, forms: Forms) -> csr_array:
    """One where a form depends on a free variable."""
    variables = problem.graph.subgraph(forms).incidence(forms)
    return variables.only(problem.free[variables.first]).matrix(problem.size)


def objective_terms(problem: Problem) -> Forms:
    """A form for each term of the objective."""
    whole = Forms.of([problem.objective])
    count = len(whole.weights)
    return Forms(np.zeros(count), np.arange(count + 1), whole.first, whole.second, whole.weights)

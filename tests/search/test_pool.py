"""Which of two alike points the pool keeps."""

import numpy as np
import pytest
from support import hard_model

from pyomo_dc.algebra.points import Point
from pyomo_dc.compile.compiler import compile_model
from pyomo_dc.search.pool import Pool


@pytest.mark.parametrize(
    ("gain", "violation", "is_taken"), [(1e-8, 7e-7, False), (1e-8, 0.0, True), (5e-6, 7e-7, True)]
)
def test_a_gain_that_a_larger_violation_explains_replaces_no_point(gain, violation, is_taken):
    problem = compile_model(hard_model(3)).problem
    pool, x = Pool(problem), np.zeros(problem.size)
    clean, rival = Point(x, 1.0, 1e-9), Point(x, 1.0 - gain, violation)
    pool.offer(clean)
    pool.offer(rival)
    assert pool.points == [rival if is_taken else clean]

import numpy as np

from pyomo_dc.algebra.points import Point


def point(objective, violation=0.0):
    return Point(np.zeros(1), objective, violation)


def test_feasibility_comes_before_the_objective_and_noise_is_no_gain():
    assert point(9).beats(point(1, violation=0.1))
    assert point(9, violation=0.1).beats(point(1, violation=0.2))
    assert point(1).beats(point(1.001))
    assert not point(1).beats(point(1 + 1e-12))

import math

import pytest
from support import model_with, small_model, solve

import pyomo_dc as dc


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_limt": 1}, "unknown option 'time_limt'; did you mean 'time_limit'"),
        ({"strategy": "decent"}, "did you mean 'descent'"),
        ({"backend": "pyomo:"}, "pyomo:NAME"),
        ({"time_limit": -1}, "seconds ≥ 0"),
        ({"rho": math.nan}, "number ≥ 0"),
        ({"gamma": 1}, "between 0 and 1"),
        ({"workers": 1.5}, "whole number"),
        ({"tee": "maybe"}, "true or false"),
        ({"executor": 3}, "executor"),
        ({"options": "seed"}, "key=value"),
        ({"strategy": "global", "convex_only": True}, "convex_only"),
    ],
)
def test_a_bad_option_is_explained(options, message):
    with pytest.raises(dc.OptionError, match=message):
        solve(small_model(), **options)


def test_warmstart_off_ignores_the_values():
    m = model_with(x=(-3, 2))
    m.cost = dc.DCObjective(0.1 * m.x, (m.x + 0.5) ** 2)
    m.x.value = -2
    solve(m, strategy="descent")
    assert m.x.value == -3
    solve(m, strategy="descent", warmstart=False)
    assert m.x.value == 2

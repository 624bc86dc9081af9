"""A small draw of bench/random_models.py: the methods of a user's model agree within their own estimates."""

import pytest

from support import random_models

# One of each form, then those with a draw that once disagreed: a bump that paths leapt over, or lucky first grids.
DRAWS = [*((seed, 0) for seed in range(14)), (21, 5), (43, 7), (51, 2), (119, 4)]


@pytest.mark.parametrize(("seed", "draw"), DRAWS)
def test_every_pair_of_methods_agrees(seed, draw):
    *_, case = random_models.cases(seed, draw + 1)
    shares = random_models.disagreements(random_models.results(case))
    assert shares["auto", "monte_carlo"].min() > 0
    assert {pair: share for pair, share in shares.items() if not share.max() <= 1} == {}

"""Do the methods of a user's model agree within their own error estimates? Random models from a small grammar."""

import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from harness import Table
from support import random_models

FIRST_SEED, MODELS, DRAWS = 1000, 112, 6


def compared(seed):
    """The shares of every pair of methods on one model's draws. A disagreement is named, to be looked into."""
    shares = []
    for draw, case in enumerate(random_models.cases(seed, DRAWS)):
        for pair, share in random_models.disagreements(random_models.results(case)).items():
            if not share.max() <= 1:
                print(f"seed {seed}, draw {draw}, {' and '.join(pair)}: {share.max():.3g}", file=sys.stderr)
            shares.extend(share[share != 0])
    return shares


def tables() -> dict[str, Table]:
    seeds, by_form = range(FIRST_SEED, FIRST_SEED + MODELS), defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for seed, shares in zip(seeds, pool.map(compared, seeds), strict=True):
            by_form[random_models.form_of(seed).__name__.replace("_", " ")].extend(shares)
    rows = [
        {
            "Form": form,
            "Comparisons": f"{len(shares):,}",
            "Outside the estimates": str(np.sum(~np.less_equal(shares, 1))),
            "Worst, in estimates": f"{np.max(shares):.2f}",
        }
        for form, shares in by_form.items()
    ]
    return {"random models": rows}

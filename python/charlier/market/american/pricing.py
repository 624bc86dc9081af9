"""A model's American prices for a chain's quotes, each slice in its own market."""

import numpy as np
import pandas as pd

from charlier._errors import InputError
from charlier._exercise import as_rights
from charlier._methods import Method
from charlier._model import Model
from charlier._pricer import Pricer
from charlier._runner import _PRICE
from charlier.market.american.terms import Dividends
from charlier.market.arrays import QuoteArrays
from charlier.market.pricing import Prices

# A method holds prices with early exercise to this multiple of its tolerance.
_LEEWAY = 10


def american_prices(
    model: Model, method: Method, quotes: QuoteArrays, slices: pd.DataFrame, cash_dividends: Dividends
) -> Prices:
    planes, kinds, rights = np.empty((3, quotes.size)), quotes.kinds(), as_rights("american")
    for positions in quotes.by_slice():
        own = slices.iloc[quotes.slice[positions[0]]]
        market = {"spot": own["spot"], "rate": own["rate"], "cash_dividends": cash_dividends}
        if model._spec.carries:
            market["dividend"] = own["dividend"]
        elif model.traded and (own["spot"] != own["forward"] or cash_dividends):
            raise InputError(
                f"{type(model).__name__} is a model of a future, and these American options are on a share or an index"
            )
        pricer = Pricer(model, **market, method=method)
        options = quotes.strike[positions], own["expiry"], kinds[positions]
        planes[:2, positions] = pricer._run(_PRICE, *options, detailed=True, quiet=True, rights=rights)[:2]
        planes[2, positions] = _LEEWAY * pricer._engine.allowed_error(0)
    return Prices(*planes)

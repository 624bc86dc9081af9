import io

import numpy as np
import pytest

import charlier as ch
from support.paths import EXAMPLES

pytest.importorskip("matplotlib")

CEV = ch.CEV(sigma=2.5, beta=0.5)


@pytest.fixture(scope="module")
def chain():
    return ch.read_chain(EXAMPLES / "chain.csv")


def curve(axes, label):
    return next(line.get_data() for line in axes.lines if line.get_label() == label)


def test_smiles_show_the_quotes_and_the_fit(chain):
    fit = ch.calibrate(ch.Heston, chain)
    figure = ch.plot.smiles(fit)
    figure.savefig(io.BytesIO())
    assert len(figure.axes) == len(chain.slices)
    for axes, (_, quotes) in zip(figure.axes, fit.quotes.groupby("expiry"), strict=True):
        spreads = np.array(axes.collections[0].get_segments())[:, :, 1]
        np.testing.assert_array_equal(spreads, quotes[["bid_vol", "ask_vol"]])
        drawn = np.interp(quotes["strike"], *curve(axes, "Heston"))
        np.testing.assert_allclose(drawn, quotes["model_vol"], atol=1e-4)
    assert [axes.get_title()[5:15] for axes in ch.plot.smiles(chain, panels=2).axes] == [
        "2026-02-20",
        "2027-01-15",
    ]


def test_densities_hold_nearly_all_the_mass():
    (axes,) = ch.plot.densities(ch.Pricer(CEV, spot=100, rate=0.03), [0.1, 1]).axes
    for label in ("36 days", "1 year"):
        level, density = curve(axes, label)
        assert density.sum() * (level[1] - level[0]) == pytest.approx(1, abs=1e-3)


def test_error_by_order_is_against_the_exact_price():
    (axes,) = ch.plot.error_by_order(
        ch.Pricer(CEV, spot=100, method=ch.SmallTime(order=4)), 0.25, [95, 105]
    ).axes
    exact, second = (ch.Pricer(CEV, spot=100, method=method) for method in ("exact", ch.SmallTime(order=2)))
    expected = np.abs(second.price([95, 105], 0.25) - exact.price([95, 105], 0.25))
    np.testing.assert_allclose(curve(axes, "order 2")[1], expected, rtol=1e-6)
    assert len(axes.lines) == 5


def test_bad_arguments(chain):
    with pytest.raises(ch.InputError, match="series"):
        ch.plot.error_by_order(ch.Pricer(CEV, spot=100), 1)
    with pytest.raises(ch.InputError, match="expiry"):
        ch.plot.densities(ch.Pricer(CEV, spot=100), [0])
    with pytest.raises(ch.InputError, match="fitted must be"):
        ch.plot.smiles(chain, ch.Heston)

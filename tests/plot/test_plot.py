import dataclasses
import io
import itertools

import numpy as np
import pytest

import charlier as ch
from charlier.cli import main
from support import model_quotes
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


def colliding_labels(figure):
    """Pairs of visible texts that overlap, and texts that leave the page."""
    figure.draw_without_rendering()
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.get_texts())]
    for axes in (each for top in figure.axes for each in (top, *top.child_axes)):
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label]
        for axis in (axes.xaxis, axes.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = (tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high)
            texts += [label for tick in ticks for label in (tick.label1, tick.label2)]
    boxes = [
        (text.get_text(), text.get_window_extent())
        for text in texts
        if text.get_visible() and text.get_text()
    ]
    found = [(one, other) for (one, a), (other, b) in itertools.combinations(boxes, 2) if a.overlaps(b)]
    return found + [name for name, box in boxes if figure.bbox.count_contains(box.corners()) < 4]


@pytest.fixture(scope="module")
def wide():
    """Far wings, and a root that sorts first but expires last."""
    table = model_quotes.table(model_quotes.MODELS["bates"], reach=(-25, 4), strikes=80)
    return ch.read_chain(
        table.assign(root=np.where(table["expiry"] < 1, "SPXW", "SPX")), spot=model_quotes.SPOT
    )


def test_the_picture_of_a_surface(wide):
    surface = ch.fit_surface(wide)
    figure = ch.plot.surface(surface, panels=5)
    assert colliding_labels(figure) == []
    titles = [axes.get_title() for axes in figure.axes if axes.get_title()]
    assert titles[:4] == ["Implied vol", "Local vol", "Density", "Term structure"]
    terms = [title.split("\n")[0].split(", ")[1] for title in titles[4:]]
    assert terms == ["7 days", "30 days", "91 days", "1 year", "2 years"]
    assert "5 of 6 slices, 1 left out" in figure.texts[-1].get_text()
    axes, first = figure.axes[-5], surface.slices.iloc[0]
    assert f"rmse {1e4 * first['rmse']:.0f} bp" in axes.get_title()
    strikes, vols = curve(axes, "surface")
    np.testing.assert_array_equal(vols, surface.implied_vol(strikes, first["expiry"]))
    # Two standard deviations either way are under a third of these strikes, and get nearly half of the width.
    money = first["forward"] * (1 + first["atm_vol"] * first["expiry"] ** 0.5 * np.array([-2, 2]))
    assert np.ptp(money) < np.ptp(strikes) / 3
    assert np.ptp(axes.transData.transform(np.column_stack([money, vols[:2]]))[:, 0]) > 0.45 * axes.bbox.width
    assert len(ch.plot.surface(ch.surface_from_json(surface.to_json())).axes) == 6  # two are colour bars


def test_smiles_with_densities_and_a_single_quote(wide):
    quotes = wide.out_of_the_money()
    fits = {
        key: ch.fit_smile(np.log(part["strike"] / part["forward"]), part["implied_vol"], key[1], "svi")
        for key, part in quotes.groupby(["root", "expiry"])
    }
    figure = ch.plot.smiles(wide, fits, panels=4)
    assert colliding_labels(figure) == [] and "2 left out" in figure.get_suptitle()
    assert [len(axes.child_axes) for axes in figure.axes] == [2] * 4
    single = dataclasses.replace(wide, quotes=wide.quotes.loc[quotes.index[:1]])
    assert colliding_labels(ch.plot.smiles(single, CEV.replace(sigma=40))) == []


def test_a_collision_is_noticed(chain):
    figure = ch.plot.smiles(chain, panels=1)
    figure.text(0.5, 0.5, "one"), figure.text(0.5, 0.5, "other")
    assert colliding_labels(figure) == [("one", "other")]


def test_the_surface_command_draws(tmp_path):
    picture = tmp_path / "surface.png"
    assert main(["surface", str(EXAMPLES / "chain.csv"), "--no-calendar", "--plot", str(picture)]) == 0
    assert picture.read_bytes().startswith(b"\x89PNG")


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
    with pytest.raises(ch.InputError, match="must be a Surface"):
        ch.plot.surface(chain)

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxev
from jaxev import plot


def test_the_return_level_plot_draws_its_table(goda):
    axes = Figure().subplots()
    assert jaxev.plot_return_levels(goda.fit(), [10, 50], "profile", ax=axes) is axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), goda.fit().return_level([10, 50]))
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        12.123, abs=1e-3
    )
    assert sorted(axes.lines[1].get_ydata()) == sorted(goda.values)
    predictive = jaxev.predictive_level(goda.fit(), [10, 50])
    np.testing.assert_allclose(axes.lines[2].get_ydata(), predictive)


def test_each_drawn_region_holds_its_share_of_the_draws(goda):
    post = jaxev.posterior(goda.values, "gpd", delta=0.005, **goda.arguments())
    table, draws = jaxev.credible_region_table(post), post.draws(200_000, seed=1)
    rows = table.index.get_indexer(draws["scale"], "nearest")
    levels = table.to_numpy()[rows, table.columns.get_indexer(draws["xi"], "nearest")]
    assert (levels < 0.5).mean() == pytest.approx(0.5, abs=0.02)
    assert jaxev.plot_credible_regions(post, ax=Figure().subplots()).get_xlabel() == "xi"


def test_every_plot_has_a_short_name():
    long_names = [name for name in jaxev.__all__ if name.startswith("plot_")]
    for name in long_names:
        assert getattr(plot, name.removeprefix("plot_")) is getattr(jaxev, name)
    for name in set(plot.__all__) & set(jaxev.__all__):
        assert name.endswith("_table") == (getattr(plot, name) is getattr(jaxev, name))

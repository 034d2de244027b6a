import pytest

from cosim.report import style


@pytest.mark.parametrize(("count", "letters"), [(1, 4), (7, 8), (12, 8), (5, 40)])
def test_a_legend_stays_on_the_page(count, letters):
    with style.styled():
        figure, (axes,) = style.panels(1, 2)
        for number in range(count):
            axes.plot([0, 1], label=f"{number}{'m' * letters}")
        style.legend_above(axes)
        box = axes.get_legend().get_window_extent()
    assert len(axes.get_legend().get_texts()) == count
    assert box.x1 <= figure.bbox.x1
    assert box.y1 <= figure.bbox.y1 + 1e-6

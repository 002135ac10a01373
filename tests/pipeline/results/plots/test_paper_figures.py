import pytest

from pipeline.results.plots.paper_figures import draw_figures


@pytest.fixture(scope="module")
def figures():
    return [
        {line.get_label(): line for line in figure.axes[0].get_lines()} for figure in draw_figures()
    ]


def test_shorter_periods_fill_the_system_sooner(figures):
    for curves in figures[:2]:
        ends = [curves[f"SBC, l = {period} s"].get_xydata()[-1] for period in (48, 240, 1200)]
        assert [time for time, _ in ends] == [9600] * 3
        assert ends[0][1] > ends[1][1] > ends[2][1]
    assert figures[0]["SBC, l = 48 s"].get_ydata()[-1] == pytest.approx(0.975, abs=1e-3)


def test_figure_3_shows_the_deviation_of_table_4(figures):
    gaps = figures[2]["SBC, MAR"].get_ydata() - figures[2]["exact"].get_ydata()
    assert abs(gaps[1:]).mean() == pytest.approx(1.6455, abs=1e-4)


def test_the_days_show_both_rules_and_sipp_where_it_is_stable(figures):
    assert ["SIPP" in curves for curves in figures[3:]] == [True, True, False]
    for curves in figures[3:]:
        preemptive, exhaustive = curves["exact, preemptive"], curves["exact, exhaustive"]
        assert list(preemptive.get_xdata()[[0, -1]]) == [8 * 3600, 18 * 3600]
        extra = preemptive.get_ydata() - exhaustive.get_ydata()
        assert extra.min() > -1e-9
        assert extra.max() > 1

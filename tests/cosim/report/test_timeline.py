"""The report's plot, read back from the page."""

import json
import re

import numpy as np
import pytest
from bokeh.document import Document

import cosim
from cosim.report import timeline
from cosim.report.series import Series
from cosim.results import overview
from cosim.results.overview import Overview
from fmu_detector import make_model
from fmu_detector.model.samples import Samples

from support.tools import write_log

NASTY = "</script><b>$$x$$"
TANK = {
    "name": NASTY,
    "sample_time": 1,
    "states": {"level": {"noise": 0.02, "disturbance": 0.002, "unit": NASTY}},
    "outputs": {"spare": {"equals": "level", "noise": 0.02}},
    "inputs": {"pump": {"range": [0, 5]}},
    "dynamics": {"A": [[0.9]], "B": [[0.1]]},
}


def streamed(values, marks, chunk, numbers=None):
    numbers = np.arange(len(values)) if numbers is None else numbers
    samples, kept = (
        Samples(numbers, 1.0 * numbers, np.tile(values, (3, 1))),
        Overview(make_model(TANK)),
    )
    for start in range(0, len(values), chunk):
        part = samples.part(start, start + chunk)
        kept.add({}, part, [mark for mark in marks if mark <= part.numbers[-1]])
    return kept


@pytest.mark.parametrize("chunk", [170, 5000, 10**6])
def test_a_long_run_is_an_envelope_with_every_sample_around_the_marks(chunk):
    values = np.random.default_rng(0).normal(size=40_000)
    series = Series(streamed(values, [5010, 5200, 39_900], chunk), None)
    drawn = np.isfinite(line := series.line("reading level"))
    whole = np.r_[4710:5501, 39_600:40_000]
    np.testing.assert_equal(series.x[drawn], whole)
    np.testing.assert_equal(line[drawn], values[whole])
    assert np.count_nonzero(~drawn) == 1

    times = np.zeros(len(values), int)
    times[whole] += 1
    boxes = zip(series.left, series.right, *series.envelope("reading level"), strict=True)
    for left, right, low, high in boxes:
        own = slice(int(left), int(right))
        times[own] += 1
        assert low <= values[own].min() <= values[own].max() <= high
    assert (times == 1).all()

    starts, ends = series.spans("reading level", 3.5)
    peaks = np.flatnonzero(values >= 3.5)
    assert len(starts) == len(peaks) > 3
    assert ((starts <= peaks) & (peaks < ends) & (ends - starts <= 8)).all()


def test_what_is_kept_is_bounded():
    kept = streamed(np.zeros(10**6), range(0, 10**6, 5000), 50_000)
    assert len(kept.numbers) <= overview.MOST_BUCKETS
    assert 0 < len(kept.detail()[0]) <= overview.MOST_MARKS * (2 * overview.DETAIL + 1)


def test_absent_samples_break_the_line():
    series = Series(streamed(np.ones(4), [], 10, np.array([0, 1, 7, 8])), 1e9)
    np.testing.assert_equal(series.line("reading level"), [1, 1, np.nan, 1, 1])
    np.testing.assert_equal(
        series.spans("reading level", 1), 1e12 + np.array([[0, 7e3], [2e3, 9e3]])
    )


def test_the_page_shades_the_incident_bounds_the_error_and_keeps_text_as_text(tmp_path):
    level, times = np.ones(300), np.arange(300)
    level[100:140] += 0.5
    signals = {"level": level, "spare": np.ones(300), "pump": np.ones(300)}
    log = write_log(tmp_path / "log.csv", times, signals)
    result = cosim.monitor(make_model(TANK), log, tmp_path / "x.csv", backend="pythonfmu")
    (incident,) = result.summary["detectors"]["detector"]["incidents"]
    page = (tmp_path / "x.report.html").read_text("utf-8")
    assert NASTY not in page
    assert page.count("</script") == 3

    without_scripts = re.sub(r"(?s)<script.*?</script>", "", page)
    assert "<strong>Alarm:</strong> at 100 s level reads 1.5 &lt;/script&gt;" in without_scripts
    assert "1 incident<" in without_scripts
    assert not re.search(r'(src|href)="(?!data:|#)', without_scripts)

    item = json.loads(re.search(r'id="timeline-data">(.*?)</script>', page)[1])
    (layout,) = Document.from_json(item["doc"]).roots
    panels = {panel.name: panel for panel, _, _ in layout.children}
    lane, reading, error, *_ = panels.values()
    assert lane.select_one({"name": "labels"}).data_source.data["text"] == ["1: level"]
    assert reading.title.text.text == f"level [{NASTY}]"
    shade = reading.renderers[0].data_source.data
    assert [*shade["x0"], *shade["x1"]] == [100, incident["end"] + 1]
    band = error.select_one({"name": "fitted"}).data_source.data
    truth = level[band["left"].astype(int)] - 1
    assert np.count_nonzero(truth) == 40
    assert ((band["bottom"] <= truth) & (truth <= band["top"])).all()
    assert band["bottom"].max() > 0.4


def test_a_band_begins_once_its_estimator_has_converged():
    widths = np.array([np.inf, 9, 0.5, 0.2, 0.1, 0.15])
    band = np.array([np.arange(6), -widths / 2, widths / 2])
    assert timeline._converged(band, 4)[0].tolist() == [3, 4, 5]
    assert timeline._converged(band, 0)[0].tolist() == [0, 1, 2, 3, 4, 5]

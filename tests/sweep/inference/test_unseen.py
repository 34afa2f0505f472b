"""What a fit says of all that was not observed: other outputs, its band, a peak, a what-if, and the priors alone."""

import numpy as np
import pytest
import xarray as xr
from observing import by_day, written

import sweep
from sweep.inference.bands import given_neighbours
from sweep.reporting.figures.forecast_plots import draw_forecast
from sweep.reporting.forecasts.forecast_words import describe_forecast

WALK = """
def simulate(start, seed):
    level = start + np.cumsum(np.random.default_rng(seed).standard_normal(30))
    return {"y": level, "level": level, "mean level": level.mean(), "twice": 2 * start}
"""
WAVE = """
def simulate(height, cut=0.0):
    days = np.arange(30)
    y = height * np.exp(-(((days - 15) / 5) ** 2)) * np.where(days >= 10, 1 - cut, 1)
    return {"y": y, "so far": y.cumsum(), "rate": y / 7}
"""
SHAPE = np.exp(-(((np.arange(30) - 15) / 5) ** 2))
SEEN = np.cumsum(np.random.default_rng(3).standard_normal(24)) + np.random.default_rng(4).standard_normal(24)


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    keys = "start = { mean = 0, sd = 2 }", by_day(SEEN), "", 'noise = "normal"\nnoise_size = 1'
    file = written(tmp_path_factory.mktemp("walk"), WALK, *keys, budget=1000)
    sweep.run(file, progress=False)
    return file.with_suffix(".zarr")


@pytest.fixture(scope="module")
def wave(tmp_path_factory):
    keys = "height = [50, 200]", by_day(100 * SHAPE[:10]), "", 'noise = "normal"\nnoise_size = 0.1'
    file = written(tmp_path_factory.mktemp("wave"), WAVE, *keys)
    sweep.run(file, progress=False)
    return file


def smoothed():
    """Give the exact mean and covariance of the walk's 30 levels, as the Kalman smoother would."""
    prior = 4 + 1 + np.minimum.outer(np.arange(30), np.arange(30))
    gain = prior[:, :24] @ np.linalg.inv(prior[:24, :24] + np.eye(24))
    return gain @ SEEN, prior - gain @ prior[:24]


def test_hidden_outputs_agree_with_the_kalman_smoother(walk):
    tree, (mean, covariance) = sweep.calibrate(walk).data, smoothed()
    hidden, sds = tree["hidden"], np.sqrt(np.diag(covariance))
    assert set(hidden.data_vars) == {"level", "mean level", "twice"}
    errors, ratios = (
        (hidden["level"].mean(("chain", "draw")) - mean) / sds,
        hidden["level"].std(("chain", "draw")) / sds,
    )
    assert np.sqrt((errors**2).mean()) < 0.3 and 0.8 < ratios.min() < ratios.max() < 1.25
    number, sd = hidden["mean level"], np.sqrt(covariance.mean())
    assert abs(number.mean() - mean.mean()) < 0.3 * sd and 0.8 < number.std() / sd < 1.25
    # Each draw goes with the posterior's draw of the same number.
    np.testing.assert_allclose(hidden.twice, 2 * tree["posterior"].start.sel(draw=hidden.draw), atol=0.1)


def test_the_terminal_the_file_and_the_page_have_them(walk, cli):
    result = cli("calibrate", walk)
    assert result.status == 0 and "\nmean level" in result.out
    with xr.open_datatree(walk.with_name("fit-posterior.nc")) as tree:
        assert tree["hidden"]["level"].dims == ("chain", "draw", "time")
    assert "\nmean level" in cli("run", walk.with_suffix(".toml")).out
    for page in ("fit-calibration.html", "fit.html"):
        assert all(f'id="{one}-hidden"' in walk.with_name(page).read_text() for one in ("figure", "table"))


def test_the_fits_band_is_conditioned_and_its_check_is_not(walk):
    report, widths = sweep.report(walk), 2 * 1.645 * np.sqrt(1 + np.diag(smoothed()[1])[:24])
    (band,) = report.figure("fit").axes[0].collections
    days, ends = band.get_paths()[0].vertices.T
    assert [np.ptp(ends[days == day]) for day in range(24)] == pytest.approx(widths, rel=0.2)
    last = report.tables["residuals"].iloc[-1]
    assert last["95%"] - last["5%"] > 3 * widths[-1] and "conditioned on the data" in report.figures["fit"]


def test_the_band_is_wide_where_a_row_has_a_large_error(tmp_path):
    data = "day,y,se\n" + "".join(f"{day},{y},{10 if day == 12 else 1}\n" for day, y in enumerate(SEEN))
    sweep.run(written(tmp_path, WALK, "start = [-5, 5]", data, 'column = "y"\nerrors = "se"'), progress=False)
    days, ends = sweep.report(tmp_path / "fit.zarr").figure("fit").axes[0].collections[-1].get_paths()[0].vertices.T
    assert np.ptp(ends[days == 12]) == pytest.approx(33, rel=0.25) and np.ptp(ends[days == 6]) < 8


def test_a_model_with_its_noise_inside_gets_a_narrow_band_that_holds_nine_in_ten():
    rng = np.random.default_rng(1)
    runs = rng.poisson(200 * np.exp(np.cumsum(rng.normal(0, 0.15, (830, 40)), axis=1))).astype(float)
    simulated, seasons = runs[:800], runs[800:]
    low, _, high = np.stack([given_neighbours(simulated, data) for data in seasons], axis=1)
    assert 0.85 < ((low <= seasons) & (seasons <= high)).mean() < 0.95
    assert np.median((high - low) / np.ptp(np.quantile(simulated, [0.05, 0.95], axis=0), axis=0)) < 0.25


def test_a_forecast_gives_its_peak(wave):
    found = sweep.forecast(wave.with_suffix(".zarr"), 15)
    own = found.sel(output="y", quantile=0.5)
    assert own.peak_time == 15 and float(own.peak) == pytest.approx(100, abs=1)
    assert found.peak.sel(output="so far").isnull().all()
    assert "at time 15 (90%: 15 to 15)." in " ".join(describe_forecast(found))
    assert "any peak probably comes later" in " ".join(describe_forecast(sweep.forecast(wave.with_suffix(".zarr"), 3)))


@pytest.mark.parametrize(
    ("cut", "words"), [(0.4, "averts 40% (90%: 40% to 40%)"), (-0.5, "adds 50% (90%: 50% to 50%)")]
)
def test_a_what_if_gives_its_effect(wave, cut, words):
    found, ahead = sweep.forecast(wave.with_suffix(".zarr"), 15, {"cut": cut}, file=wave), 100 * SHAPE[10:25].sum()
    for output, total in (("y", ahead), ("so far", 100 * SHAPE[:25].sum())):
        own = found.sel(output=output, quantile=0.5)
        figures = [float(own[name]) for name in ("unchanged_total", "total", "averted", "share_averted")]
        assert figures == pytest.approx([total, total - cut * ahead, cut * ahead, cut * ahead / total], rel=0.02)
    said = " ".join(describe_forecast(found))
    assert words.partition(" ")[2] in said and "so far never falls" in said and "rate" not in said
    assert draw_forecast(found).axes[1].get_title() == f"The change {words}"


@pytest.mark.parametrize(
    ("prior", "calibrate", "verdict"),
    [
        ("[50, 200]", "", "ok"),
        ("[150, 200]", "", "warn"),
        ("[150, 200]", 'noise = "normal"\nnoise_size = { low = 10, high = 30 }', "ok"),
    ],
)
def test_check_shows_what_the_priors_predict(tmp_path, prior, calibrate, verdict):
    file = written(tmp_path, WAVE, f"height = {prior}", by_day(100 * SHAPE[:10]), "", calibrate)
    (found,) = (one for one in sweep.check(file, plot=tmp_path / "priors.svg").findings if one.topic == "priors")
    assert found.verdict == verdict and f"holds {10 * (verdict == 'ok')} of the 10" in found.text
    assert "90% band of the priors" in (tmp_path / "priors.svg").read_text()

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from homog import HomogError, HomogWarning
from homog.cli.detect import detect
from homog.stats import simulate_ar


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def monthly():
    """Forty years; `here` rises by 2 in 1970-07 against `there`."""
    step = np.arange(480)
    climate, own = simulate_ar([[0.3], [0.3]], 480)
    there = 10 * np.cos(step * np.pi / 6) + 3 * climate
    here = there + 2 * np.sin(step * np.pi / 6) + 0.3 * own + 2 * (step >= 246)
    return pd.DataFrame({"year": 1950 + step // 12, "month": step % 12 + 1, "here": here, "there": there}).round(2)


def run(*arguments):
    result = CliRunner().invoke(detect, [*arguments, "--breaks", "found.csv", "--no-plot"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout, pd.read_csv("found.csv")


def assert_the_shift(found):
    assert found[["year", "month"]].values.tolist() == [[1970, 7]]
    assert found["size"][0] == pytest.approx(2, abs=0.15)
    assert found["p_value"][0] < 0.001 and "1970-04" < found["time_lower"][0] <= found["time_upper"][0] < "1970-10"


def test_annual_precipitation_against_a_reference(homog_command, tmp_path):
    years, (climate, own) = np.arange(1850, 2000), simulate_ar([[0.0], [0.25]], 150)
    boston = 1100 * np.exp(0.15 * climate)
    bedford = boston * np.exp(0.05 * own) * np.where(years >= 1917, 1.3, 1)
    table = pd.DataFrame({"Year": years, "$\\bedford$": bedford, "Boston": boston}).round(1)
    table.drop([10, 11]).to_csv("rain.csv", index=False, sep=";", decimal=",")
    done = homog_command("detect", "rain.csv", "--reference", "Boston", "--ratio")
    assert done.returncode == 0, done.stderr
    assert "1850 to 1999, 148 years, 2 missing" in done.stdout
    assert "AR(1) noise" in done.stdout
    assert all(f"\n  {test} " in done.stdout for test in ("SNHT", "Pettitt", "Buishand"))
    date, ratio = done.stdout.splitlines()[-1].split()[:2]
    assert (date, float(ratio)) == ("1917", pytest.approx(1.3, abs=0.04))
    assert (tmp_path / "rain-breaks.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("options", [[], ["--detector", "pelt", "--order", "2"], ["--estimator", "ar1seg"]])
def test_a_reference_column(monthly, options):
    monthly.sample(frac=0.95, random_state=1).to_csv("a.csv", index=False)
    assert_the_shift(run("a.csv", "--reference", "there", *options)[1])


def test_a_reference_station(monthly):
    monthly.melt(["year", "month"], var_name="station").to_csv("a.csv", index=False)
    assert_the_shift(run("a.csv", "--reference", "there")[1])


def test_a_reference_file_in_another_layout_and_period(monthly):
    dated = monthly.assign(date=pd.to_datetime(monthly[["year", "month"]].assign(day=15)))
    dated[["date", "here"]][30:].to_csv("a.csv", index=False, header=False)
    wide = monthly[:-24].pivot(index="year", columns="month", values="there")
    wide.set_axis(pd.date_range("2000", periods=12, freq="MS").month_name(), axis=1).to_csv("b.csv")
    text, found = run("a.csv", "--reference", "b.csv")
    assert "1952-07 to 1987-12" in text
    assert_the_shift(found)


def test_codes_and_outliers_make_no_breaks(monthly):
    monthly.loc[[50, 51], "here"], monthly.loc[100, "here"] = -999, 80
    monthly.to_csv("a.csv", index=False)
    with pytest.warns(HomogWarning, match="-999"):
        text, found = run("a.csv", "--reference", "there")
    assert "outliers: 1958-05" in text
    assert_the_shift(found)


def test_dry_months_are_compared_as_annual_totals(monthly):
    rain = np.random.default_rng(0).gamma(2, 30, 480) * (monthly["month"] != 7)
    prcp = rain * np.random.default_rng(1).uniform(0.8, 1.2, 480) * np.where(monthly["year"] >= 1970, 0.7, 1)
    monthly[["year", "month"]].assign(prcp=prcp, other=rain).round(1).to_csv("a.csv", index=False)
    with pytest.warns(HomogWarning, match="dry month"):
        _, found = run("a.csv", "--reference", "other")
    assert (found["year"].tolist(), found["size"][0]) == ([1970], pytest.approx(0.7, abs=0.03))


def test_steps_that_follow_a_trend_come_with_a_caution(monthly):
    monthly[["year", "month"]].assign(value=simulate_ar(0.0, 480) + np.arange(480) / 100).to_csv("a.csv", index=False)
    text, _ = run("a.csv")
    assert "A steady trend fits better" in text
    assert "With no reference" in text


YEARS = "".join(f"{year},{year * 7 % 11}\n" for year in range(1950, 1990))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", [], "empty"),
        (f"year,x\n{YEARS}1990,oops\n", [], "line 42: 'oops'"),
        (f"year,x\n{YEARS}1990,1e999\n", [], "line 42"),
        (f"year,x\n{YEARS}1950,3.5\n", [], r"line 42: a second, different value for 1950 \(see line 2\)"),
        (f"year,x\n{YEARS}1990,-1\n", ["--ratio"], "negative in 1990"),
        (f"year,rain\n{YEARS}", ["--column", "rian"], "Did you mean 'rain'"),
        (f"year,x\n{YEARS}", ["--reference", "nowhere"], "not a column, a station or a file"),
        (f"year,x\n{YEARS}", ["--reference", "a.csv"], "constant"),
        (f"year,x\n{YEARS}", ["--min-size", "30"], "too few"),
        ("year,x,y\n1950,1,2\n", [], "choose one of 'x', 'y' with --column"),
        ("year,x\n1950,1\n1951,2\n", [], "at least 12"),
        ("year,x\n1950,NA\n1951,NA\n", [], "missing"),
        ("date,x\n1950-01-01,1\n1950-01-02,2\n1950-01-03,2\n", [], "daily"),
        ("a,b\n1,2\n3,4\n", [], "years or dates"),
    ],
)
def test_bad_input_names_the_file_and_the_cause(tmp_path, content, options, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(HomogError, match=f"a.csv.*{message}"):
        run("a.csv", *options)
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_the_input_is_never_overwritten(tmp_path):
    (tmp_path / "found.csv").write_text(YEARS)
    with pytest.raises(HomogError, match="one of the inputs"):
        run("found.csv")


def test_documented_changes_at_tuscaloosa_are_found(real_data):
    path = str(real_data / "tuscaloosa" / "tuscaloosa.csv")
    _, found = run(path, "--column", "target.max", "--reference", "ref.mean.max")
    for year, month in ((1921, 11), (1987, 5)):
        assert abs(12 * (found["year"] - year) + found["month"] - month).min() <= 3

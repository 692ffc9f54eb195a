"""Variables beyond temperature and rain: how they are read, declared, and kept within their bounds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from homog import HomogError, Method, homogenize, open_result, read, write_result
from homog.pipeline import reprocess
from homog.schema import Flag, description, make_records
from homog.sequence.bounds import day_length

DWD = "STATIONS_ID;MESS_DATUM;FM;SDK;SHK_TAG;PM;TMK;UPM;eor\n77;19500101;3.5;1.2;4;990.1;-1;85;eor\n"
DLY = "".join(
    f"USC00770001195001{element}{number:5}   {'-9999   ' * 30}\n"
    for element, number in {"AWND": 35, "TSUN": 72, "SNWD": 40, "ASTP": 9901, "RHAV": 85, "TMAX": 1}.items()
)
KNMI = "STN,YYYYMMDD,FG,TG,SQ,UG\n260,19500101,35,1,12,85\n"
TABLE = (
    "date,Wind speed (km/h),sunshine (min),snow depth (mm),pressure (Pa),RH,tmax\n1950-01-01,12.6,72,40,99010,85,1\n"
)
RIGHT = {"sfcWind": 3.5, "sund": 1.2, "hurs": 85, "snd": 4, "ps": 990.1}


@pytest.mark.parametrize(("name", "text"), [("produkt.txt", DWD), ("a.dly", DLY), ("k.txt", KNMI), ("a.csv", TABLE)])
def test_they_are_found_by_name_and_only_if_asked_for(tmp_path, name, text):
    (path := tmp_path / name).write_text(text)
    wanted = list(RIGHT)[: 3 if text is KNMI else None]
    records = read(path, variable=[name.lower() for name in wanted])
    assert_allclose([records[name][0, 0] for name in wanted], [RIGHT[name] for name in wanted], rtol=1e-6)
    assert read(path).attrs["variables"] in ("tavg", "tmax")


def test_with_a_kind_such_a_name_is_still_the_users_own(tmp_path):
    (path := tmp_path / "a.csv").write_text("date,psl,sund\n1950-01,101300,9000\n")
    records = read(path, variable="psl,sund", kind="additive", units={"psl": "Pa"})
    assert (records.psl.item(), records.psl.units, records.sund.item()) == (101300, "Pa", 9000)
    assert description(records, "sund").standard_name == ""
    with pytest.raises(HomogError, match="not a plausible monthly psl"):
        read(path, variable="psl")


def test_a_declaration_lasts_through_a_result(tmp_path):
    frame = pd.DataFrame({"station": "A", "date": pd.date_range("1950", periods=31), "evap": 2.0})
    declared = {"units": "mm", "standard_name": "lwe_thickness_of_water_evaporation_amount", "long_name": "evaporation"}
    records = read(frame, variable="evap", kind="multiplicative", bounds=(0, 30), total=True, **declared)
    result = open_result(path := write_result(homogenize(records), tmp_path / "a.nc"))
    assert (result.evap_monthly.item(), result.evap.standard_name) == (62, declared["standard_name"])
    assert description(read(path), "evap") == description(records, "evap")
    for options, words in (({"bounds": "0,1"}, "often outside its bounds"), ({"bounds": "9"}, "such as 0,100")):
        with pytest.raises(HomogError, match=words):
            read(frame, variable="evap", kind="additive", **options)
    with pytest.raises(HomogError, match="tmax is known by name"):
        read(frame, variable="tmax", column="evap", bounds="0,")


def test_the_length_of_the_day():
    solstices = np.array(["2020-06-21", "2020-12-21"], "datetime64[D]")
    hours = [day_length(lat, solstices) for lat in (51.5, -33.87, 80)]  # London, Sydney
    assert_allclose(hours, [[16.64, 7.83], [9.9, 14.41], [24, 0]], atol=0.02)


def test_no_adjusted_or_filled_value_leaves_its_bounds():
    random, days = np.random.default_rng(0), np.arange("2001", "2013", dtype="datetime64[D]")
    weather, hours = random.normal(size=len(days)) + 0.3 * random.normal(size=(5, len(days))), day_length(50, days)
    values = {"hurs": np.clip(85 + 10 * weather, 0, 100), "sund": hours * np.clip(0.6 + 0.3 * weather, 0, 1)}
    values["hurs"][0, 2191:] = np.minimum(values["hurs"][0, 2191:] + 8, 100)
    values["sund"][0, :2191] *= np.where(values["sund"][0, :2191] < 0.9 * hours[:2191], 0.7, 1)
    for series in values.values():
        series[1, 1000:1400] = np.nan
    records = make_records(list("abcde"), days, values, frequency="daily", lat=50, lon=np.arange(5) / 10)
    result = homogenize(records, method=(method := Method(fill_gaps=True, ensemble=2)))
    for made in (result, reprocess(records, result, ["a"], method=method)):
        assert (made.hurs.max(), made.hurs_monthly_ensemble.max() <= 100) == (100, True)
        assert (made.sund - hours).max() < 1e-5
        assert made.sund.min() >= 0
        assert (made.hurs[0, :2191] > made.hurs_raw[0, :2191] + 3).any()
        assert (made.hurs_flag[1] & Flag.FILLED).any()
        assert_allclose(made.hurs[0], (made.hurs_raw + made.hurs_adjustment)[0], atol=1e-4)
        assert_allclose(made.sund[0], (made.sund_raw * made.sund_adjustment)[0], atol=1e-4)
        assert_allclose(made.hurs_monthly[0], made.hurs[0].resample(time="MS").mean(), atol=1e-3)
        assert_allclose(made.sund_monthly[:2], made.sund[:2].resample(time="MS").sum(), rtol=1e-4)

from pathlib import Path

import pytest

from homog import HomogError, HomogWarning, read
from homog.config import load_job
from homog.schema import Flag
from homog.sources.description import inspect_files

SAMPLES = {path.stem: path for path in (Path(__file__).parent / "samples" / "dialects").iterdir()}
FAILED, TRACE, ESTIMATED = Flag.FAILED_PROVIDER_CHECK, Flag.TRACE, Flag.ESTIMATED_BY_PROVIDER
TOTAL, COUNTED_LATER = Flag.ACCUMULATED, Flag.IN_ACCUMULATION
NAN = float("nan")
RAIN = {  # the first station's id, its rain, and the flags
    "aemet": ("1234Y", [0, NAN, 12.5], [TRACE, COUNTED_LATER, TOTAL]),
    "bom": ("098765", [0, NAN, 12.5], [0, COUNTED_LATER, TOTAL]),
    "climsoft": ("777", [0, NAN, 12.5], [TRACE, COUNTED_LATER, TOTAL]),
    "ecad": ("77", [0, NAN, 12.5], [0, 0, FAILED]),
    "eccc": ("7050001", [0, NAN, 12.5, NAN, 1], [TRACE, COUNTED_LATER, TOTAL | ESTIMATED, 0, 0]),
    "geosphere": ("77", [0, NAN, 12.5], [0, 0, 0]),
    "imgw": ("249990010", [0, NAN, 12.5], [0, 0, 0]),
    "inmet": ("A777", [120.5, NAN, 12.5], [0, 0, 0]),
    "jma": ("山里", [0, NAN, 12.5], [0, 0, 0]),
    "knmi": ("777", [0, NAN, 12.5], [TRACE, 0, 0]),
    "met-eireann": ("met-eireann", [0, NAN, 12.5], [0, 0, 0]),
    "meteo-france": ("02777001", [0, NAN, 12.5], [0, 0, FAILED]),
    "meteoswiss": ("TAL", [0, NAN, 12.5], [0, 0, 0]),
    "metoffice": ("metoffice", [120.5, NAN, 12.5], [0, 0, ESTIMATED]),
    "nasa-power": ("nasa-power", [0, NAN, 12.5], [0, 0, 0]),
    "noaa-daily": ("USC00770001", [0, NAN, 12.5], [TRACE, 0, FAILED]),
    "noaa-monthly": ("USC00770001", [120.5, 0, 12.5], [ESTIMATED, TRACE, 0]),
    "smhi": ("77001", [0, NAN, 12.5], [0, 0, 0]),
}
EXPORT = "Export of 3 May\nGAUGE_NO|OBS_DAY|mm|Q\n0042|01.03.2001|-2|\n0042|02.03.2001|125|X\n0042|03.03.2001|7e|\n"
OWN = """
date_order = "dmy"
columns = { station = "GAUGE_NO", date = "OBS_DAY" }

[variables.prcp]
column = "mm"
units = "0.1 mm"
flag_column = "Q"
flags = { X = "suspect" }
codes = { -2 = "dry", e = "estimated" }
"""


@pytest.mark.parametrize("name", RAIN)
def test_each_providers_rain(name):
    options = {"variable": "prcp", "units": "mm" if name.startswith("noaa") else None}
    station, values, flags = RAIN[name]
    for dialect in (None, name):
        records = read(SAMPLES[name], dialect=dialect, **options)
        assert records.station_id.values[0] == station
        assert records.prcp.values[0].tolist() == pytest.approx(values, nan_ok=True)
        assert records.prcp_flag.values[0].tolist() == flags
    assert f"in the dialect {name} (" in inspect_files(SAMPLES[name], **options)


@pytest.mark.parametrize(
    ("name", "values", "flags"),
    [
        ("climsoft", [30, 31], [0, FAILED]),
        ("geosphere", [-1, 2, 3], [0, 0, 0]),
        ("imgw", [4, NAN, 6], [0, 0, 0]),
        ("knmi", [-0.1, 2, 3], [0, 0, 0]),
        ("meteo-france", [4, 5, 6], [FAILED, 0, 0]),
        ("metoffice", [6.5, 7.5, 9.5], [0, ESTIMATED, 0]),
    ],
)
def test_the_codes_of_rain_leave_temperatures_alone(name, values, flags):
    records = read(SAMPLES[name], variable="tmax")
    assert records.tmax.values[0].tolist() == pytest.approx(values, nan_ok=True)
    assert records.tmax_flag.values[0].tolist() == flags


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("eccc", (48.5, -68.25, 12)),
        ("inmet", (-20.5, -44.25, 900)),
        ("knmi", (52.5, 5.25, 1.9)),
        ("met-eireann", (53.5, -8.25, 40)),
        ("meteo-france", (49.5, 3.25, 80)),
        ("metoffice", (52.5, -2.25, 41)),
        ("smhi", (60.5, 15.25, 45)),
    ],
)
def test_positions_in_the_providers_files(name, place):
    records = read(SAMPLES[name], variable="prcp")
    assert (records.lat.item(), records.lon.item(), records.elevation.item()) == place


def test_a_dialect_outlasts_a_folder_and_a_spreadsheet(write, tmp_path):
    write("eca/RR_STAID000077.txt", SAMPLES["ecad"].read_bytes())
    write(
        "eca/stations.txt", "Notes, notes\n" * 9 + "STAID,STANAME,CN,LAT,LON,HGHT\n77,AU,XX,+56:30:00,-000:30:00,20\n"
    )
    again = write("a.csv", SAMPLES["meteo-france"].read_text().replace(".", ",").lower())
    for path in (tmp_path / "eca", tmp_path / "eca/RR_STAID000077.txt"):
        records = read(path)
        assert (records.prcp.max(), records.lon.item(), records.elevation.item()) == (12.5, -0.5, 20)
    assert read(again).prcp_flag.max() == FAILED


def test_reanalyses(write):
    path = write("a.csv", "valid_time,t2m,tp\n2001-01-01,273.15,0.001\n2001-02-01,283.15,0.001\n")
    with pytest.raises(HomogError, match=r"tp may be in m/day.*--units"):
        read(path)
    records = read(path, units="m/day")
    assert [*records.tavg.values[0], *records.prcp.values[0]] == pytest.approx([0, 10, 31, 28], abs=1e-4)
    header = "-END HEADER-\nPARAMETER,YEAR,JAN,FEB,MAR,APR,MAY,JUN,JUL,AUG,SEP,OCT,NOV,DEC,ANN\n"
    assert read(write("a.csv", f"{header}PRECTOTCORR,2001{',2' * 13}\n")).prcp.values[0, 1] == 56


def test_a_months_extreme_is_not_its_mean_maximum(write):
    path = write("a.csv", "time,station,tlmax\n2001-01-01T00:00+00:00,7,15\n2001-02-01T00:00+00:00,7,17\n")
    with pytest.warns(HomogWarning, match="in monthly files it is an extreme"), pytest.raises(HomogError):
        read(path, variable="tmax")
    assert read(path, variable="tmax", column="tlmax").tmax.max() == 17


def test_an_incomplete_total_is_not_used_but_such_a_mean_is(write):
    header = "Climate ID,Date/Time,Year,Month,Mean Max Temp (°C),Mean Max Temp Flag,Total Precip (mm),Total Precip Flag"
    records = read(write("a.csv", f"{header}\n7,2001-01,2001,01,3,I,4,I\n"))
    assert (records.tmax_flag.item(), records.prcp_flag.item()) == (Flag.INCOMPLETE, Flag.INCOMPLETE | FAILED)


def test_options_overrule_a_dialect():
    assert read(SAMPLES["smhi"], flags={"Y": "suspect"}).prcp_flag.max() == FAILED
    assert read(SAMPLES["knmi"], variable="tavg", column="TX").tavg.max() == 3
    assert read(SAMPLES["geosphere"], variable="tmax", column="rr", dialect="none").tmax.min() == -1
    with pytest.warns(HomogWarning, match="-1 was read as missing, as asked, but in this dialect it means trace"):
        assert read(SAMPLES["knmi"], variable="prcp", missing=-1).prcp.count() == 1


def test_converted_values_under_the_providers_headings_are_refused(write):
    with pytest.raises(HomogError, match=r"'TX' should be in 0.1 degC, but its values have decimals.*--units"):
        read(path := write("a.csv", "STN,YYYYMMDD,TX\n260,20010301,4.5\n"))
    with pytest.warns(HomogWarning, match="but was read as C"):
        assert read(path, units="C").tmax.item() == 4.5


def test_a_dialect_of_ones_own(write):
    data, dialect = write("export.txt", EXPORT), write("clidata.toml", OWN)
    records = read(data, dialect=dialect)
    assert records.station_id.item() == "0042"
    assert records.prcp.values[0].tolist() == pytest.approx([0, 12.5, 0.7])
    assert records.prcp_flag.values[0].tolist() == [0, FAILED, ESTIMATED]
    assert "clidata.toml" in records.inputs
    assert "in the dialect clidata" in inspect_files(data, dialect=dialect)


def test_a_dialect_for_rows_of_elements_without_a_header(write):
    dialect = {
        "header": ["station", "element", "year", *map(str, range(1, 13))],
        "variables": {"tmax": {"column": "002", "units": "tenths"}},
    }
    records = read(write("a.txt", f"A,002,2001{',55' * 12}\nA,005,2001{',9' * 12}\n"), dialect=dialect)
    assert records.tmax.values.tolist() == [[5.5] * 12]


def test_a_dialect_that_names_no_variable(write):
    dialect = {
        "columns": {"station": "wo", "value": "was"},
        "units": "tenths",
        "flag_column": "k",
        "flags": {"X": "suspect"},
    }
    records = read(write("a.csv", "wo,date,was,k\n7,1950-01,55,X\n"), variable="tmin", dialect=dialect)
    assert (records.station_id.item(), records.tmin.item(), records.tmin_flag.item()) == ("7", 5.5, FAILED)


def test_a_dialect_like_another(write):
    records = read(SAMPLES["smhi"], dialect={"like": "smhi", "flags": {"Y": "estimated"}})
    assert records.prcp_flag.values[0].tolist() == [0, 0, ESTIMATED]


def test_a_config_holds_the_content_of_its_dialects_file(write):
    from homog.archive.workspace.inputs import reading_options

    write("site/clidata.toml", OWN)
    config = write("site/a.toml", '[source]\nprovider = "files"\npaths = ["x"]\noptions.dialect = "clidata.toml"\n')
    options = reading_options(load_job(config).config.source)
    assert options["dialect"]["variables"]["prcp"]["units"] == "0.1 mm"
    assert read(write("export.txt", EXPORT), **options).prcp.max() == 12.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("flag_colum = 'Q'", "unknown key flag_colum. Did you mean 'flag_column'"),
        ("flags = { X = 'suspekt' }", "flags: The code 'X' cannot mean 'suspekt'. Did you mean 'suspect'"),
        ("columns = { place = 'A' }", "columns.place: Input should be 'station'"),
        ("recognize.above = '('", "recognize.above: .*regular expression"),
        ("like = 'ecc'", "no dialect 'ecc'. Did you mean 'eccc'"),
        ("format_version = 2", "format_version"),
        ("columns = ", "a dialect is a TOML file"),
    ],
)
def test_faults_in_a_dialect(write, text, message):
    with pytest.raises(HomogError, match=rf"own\.toml: .*{message}"):
        read(write("a.csv", EXPORT), dialect=write("own.toml", text))

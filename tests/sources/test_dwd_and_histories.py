import pytest

from homog import HomogError, HomogWarning, read
from homog.schema import Flag
from homog.sources import read_stations

HEADER = "STATIONS_ID;MESS_DATUM;QN_4; RSK;RSKF; TMK; TXK;eor\n"
PRODUCT = HEADER + "  42;19500101;5;0.0;6;1.5;-999;eor\n  42;19990101;5;2.5;6;-999;4.0;eor\n"
METADATA = {
    "Geographie": "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von_datum;bis_datum;Stationsname\n"
    "42;100.0;49.0000;8.0000;19400101;19591231;Au\n42;100.2;49.0001;8.0000;19600101;19690630;Mühle\n"
    "42;110.0;49.0101;8.0000;19690701;        ;Mühle\n",
    "Geraete_Lufttemperatur": "Stations_ID;Stationsname;Geberhoehe ueber Grund [m];Von_Datum;Geraetetyp Name;eor;\n"
    "42;Au;2;19400101;Glas;eor;\n42;Mühle;2;19600101;Glas;eor;\n42;Mühle;2;19800501;PT 100;eor;\ngeneriert: heute\n",
    "Geraete_Niederschlagshoehe": "Stations_ID;Stationsname;Geberhoehe ueber Grund [m];Von_Datum;Geraetetyp Name;eor;\n"
    "42;Au;1;19400101;Hellmann;eor;\n42;Mühle;1.5;19690701;Hellmann;eor;\n",
    "Parameter_klima_tag": "Stations_ID;Von_Datum;Parameter;Parameterbeschreibung;Zusatz-Info;eor;\n"
    "42;19400101;TMK;Mittel;drei Termine;eor;\n42;19900101;TMK;Mittel;stündlich;eor;\n",
}


def changes(records):
    rows = zip(records.change_station_id.values, records.change_time.values, records.change_note.values, strict=True)
    return [(station, str(time)[:10], note) for station, time, note in rows]


@pytest.fixture
def product(write):
    for name, text in METADATA.items():
        write(f"Metadaten_{name}_00042.txt", text.encode("latin-1"))
    return write("produkt_klima_tag_00042.txt", PRODUCT)


def test_daily_product(product, cells):
    records = read(product)
    assert cells(records, "tavg") == {("00042", "1950-01-01"): 1.5}
    assert cells(records, "prcp", flags=True) == {("00042", "1950-01-01"): Flag.TRACE}
    assert (records.station_name.item(), records.lat.item()) == ("Mühle", 49.0101)


@pytest.mark.parametrize("line", ["42;19990102;5;2.5;6;4.0;eor", "42;19990102;5;2.5;6;;1.0;4.0;eor"])
def test_a_line_with_a_cell_too_few_or_too_many(write, line):
    with pytest.raises(HomogError, match=r"line 4: .*cells"):
        read(write("a.txt", PRODUCT + line), variable="tavg")


def test_a_header_with_mixed_separators(write):
    with pytest.raises(HomogError, match="the first line is not DWD's header"):
        read(write("a.txt", PRODUCT.replace("ID;MESS", "ID,MESS").replace("  42;", "42,")), variable="tavg")


def test_only_real_changes_of_the_variable_count(product):
    move = "moved 1,112 m, elevation +10 m"
    assert changes(read(product, variable="prcp")) == [
        ("00042", "1969-07-01", f"{move}; instrument height in m: 1 to 1.5")
    ]
    tavg_and_tmax = changes(read(product.parent, variable="tavg,tmax"))
    assert [date for _, date, _ in tavg_and_tmax] == ["1969-07-01", "1980-05-01", "1990-01-01"]


def test_the_providers_history_can_be_turned_off(product):
    for path in (product, product.parent):
        records = read(path, provider_history=False)
        assert "change" not in records.dims
        assert records.lat.item() == 49.0101


def test_historical_values_overrule_recent_ones(write, cells):
    recent = write("recent.txt", HEADER + "42;19990101;1;9.9;6;1;1;eor\n42;19990102;1;3.0;6;1;1;eor\n")
    assert list(cells(read([recent, write("historical.txt", PRODUCT)]), "prcp").values()) == [0, 2.5, 3]


def test_monthly_product_and_station_list(write, cells):
    listed = write(
        "KL_Monatswerte_Beschreibung_Stationen.txt",
        "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland\r\n----- ---\r\n"
        "00042 19370101 19860630   478   47.8413   8.8493 Bad Mühle      Bayern   \r\n".encode("latin-1"),
    )
    header = "STATIONS_ID;MESS_DATUM_BEGINN;MESS_DATUM_ENDE;MO_TX;MX_TX;eor\n"
    records = read(write("a.txt", header + "42;19540601;19540630;20.9;29.3;eor\n"))
    assert (cells(records, "tmax"), records.lon.item()) == ({("00042", "1954-06"): 20.9}, 8.8493)
    assert read_stations(listed).name.tolist() == ["Bad Mühle"]
    with pytest.raises(HomogError, match="line 2: the period is not one month"):
        read(write("a.txt", header + "42;19540101;19541231;20.9;29.3;eor\n"))


@pytest.fixture
def with_history(write):
    data = write("data.csv", "station,date,tmax\nUSH00010001,1900-01,1\nUSH00010001,1999-12,1\n")
    return lambda text: read(data, history=write("history", text))


def test_a_table_of_changes(with_history):
    rows = ["1950-03-04,moved,", "1950-03-04,new screen,tmax", "1960-05,,", "1970-01,new gauge,prcp", "1850-01,opened,"]
    records = with_history("station,date,note,variable\n" + "".join(f"USH00010001,{row}\n" for row in rows))
    assert changes(records) == [("USH00010001", "1950-03-04", "moved; new screen"), ("USH00010001", "1960-05-01", "")]
    assert changes(with_history("year,month\n1950,3\n")) == [("USH00010001", "1950-03-01", "")]


def test_changes_that_cannot_be_used_are_named(with_history):
    with pytest.warns(HomogWarning, match="stations that have no data: 'B'"):
        with_history("station,date\nB,1950-03\n")
    with pytest.warns(HomogWarning, match="line 2: changes without a month"):
        assert "change" not in with_history("station,date\nUSH00010001,1950\n").dims
    with pytest.raises(HomogError, match=r"line 2: .*--date-order"):
        with_history("station,date\nUSH00010001,03/04/1950\n")


def his(source, start, move=""):
    return f"{source} {'':11} {start} 99991231  31 04 00  087 03 00 {move:11}    85       0718     MXMN  SRG\n"


@pytest.mark.parametrize(
    ("station", "variable", "years"),
    [
        ("USH00010001", "tmax", ["1920", "1940", "1970"]),
        ("USH00010001", "prcp", ["1920", "1930", "1970"]),
        ("USC00010001", "tmax", ["1920", "1930", "1940", "1960", "1970"]),
    ],
)
def test_noaa_histories_are_read_as_pha_does(write, station, variable, years):
    lines = [his(0, 19100101), his(0, 19200101, "999 999"), his(0, 19300101, "801 N"), his(0, 19400101, "902 SW")]
    lines += [his(2, 19350101, "1 MI N"), his(1, 19500101, "1 MI N"), his(3, 19600101, "5 FT"), his(2, 19700101, "UN")]
    data = write("a.csv", f"station,date,value\n{station},1900-01,1\n{station},1990-01,1\n{station},1990-02,1\n")
    records = read(data, variable=variable, history=write(f"{station}.his", "".join(lines)))
    assert [change[1][:4] for change in changes(records)] == years


def test_noaa_history(with_history):
    def line(start, position="31 04 00  087 03 00", move="", hours="", instruments="CRS   MXMN  SRG"):
        return f"0 010001 {start} 99991231  {position} {move:11}    85       {hours:4}     {instruments}\n"

    records = with_history(
        line("19100101", hours="0718")
        + line("19200101", move="000 000", instruments="UNKN")
        + line("19300401", move="3.0 MI   S", hours="0818")
        + line("06991940", hours="0807")
        + line("19860101", instruments="SRG   MMTS")
        + line("19980101", position="31 03 28 -087 03 15", instruments="SRG   MMTS")
    )
    assert [change[1:] for change in changes(records)] == [
        ("1930-04-01", "moved 3.0 MI S"),
        ("1940-06-01", "hour of the temperature reading: 18 to 07"),
        ("1986-01-01", "thermometer: MXMN to MMTS"),
    ]

"""Each provider's layout behind a loopback server, and folders of files gathered by hand."""

import gzip
import shutil
import zipfile

import numpy as np
import pytest

from homog.archive.workspace import Workspace
from homog.archive.workspace.inputs import pull_inputs, read_inputs
from homog.cli.init import shipped_configs
from homog.config import load_job
from homog.errors import HomogError, HomogWarning
from homog.sources.pull.selection import Entry, is_chosen
from homog.sources.pull.settings import Ushcn

PLACES = {"ASN00000001": (-30, 116), "ASN00000002": (-31, 117), "ASN00000003": (-20, 150), "NZN00000004": (-30, 117)}


@pytest.fixture
def records_of(tmp_path):
    def records_of(config, source=None):
        if isinstance(config, str):
            text, config = config, tmp_path / "a.toml"
            config.write_text(f"[source]\n{text}")
        job = load_job(config, source=source and str(source))
        workspace = Workspace(tmp_path / "workspace")
        with workspace.lock():
            return read_inputs(job.config, pull_inputs(job.config, workspace, lambda done: None), workspace.input_path)

    return records_of


def put(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode("latin-1"))


def listed(id):
    return f"{id} {PLACES[id][0]:8.4f} {PLACES[id][1]:9.4f}"


@pytest.fixture
def precipitation(provider):
    rows = [f"{listed(id)}   10.0    {'PLACE':<38} 99999 {1950 + 10 * n} 2000\n" for n, id in enumerate(PLACES)]
    put(provider.folder / "doc/ghcn-m_v4_prcp_inventory.txt", "".join(rows))
    for number, (id, (lat, lon)) in enumerate(PLACES.items()):
        place = f"""{id},{'"PLACE"':>40},{lat:9.4f},{lon:10.4f},    10.0"""
        months = [f"{1950 + 10 * number}01", "200012"]
        put(provider.folder / f"access/{id}.csv", "".join(f"{place},{month},   123, , ,D,000001\n" for month in months))
    return provider


@pytest.mark.parametrize(
    ("choice", "numbers"),
    [
        ('countries = ["AS"]', [0, 1, 2]),
        ("box = {south = -35, north = -25, west = 110, east = 120}", [0, 1, 3]),
        ('station_ids = ["ASN00000003", "NZN00000004"]', [2, 3]),
        ('countries = ["AS"]\nmin_years = 40', [0, 1]),
    ],
)
def test_only_the_chosen_stations_are_downloaded(precipitation, records_of, choice, numbers):
    ids = [list(PLACES)[number] for number in numbers]
    config = f'provider = "ghcnm-prcp"\n{choice}'
    assert list(records_of(config, precipitation.url).station_id.values) == ids
    assert sorted(precipitation.sent[1:]) == [f"/access/{id}.csv" for id in ids]

    (precipitation.folder / "doc/ghcn-m_v4_prcp_inventory.txt").unlink()
    for source in (precipitation.url, precipitation.folder):
        assert list(records_of(config, source).station_id.values) == ids


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ('countries = ["GM"]', "None of the 4 stations.*source.countries"),
        ('station_ids = ["ASN0000001"]', "Did you mean"),
    ],
)
def test_a_choice_of_nothing_is_told(precipitation, records_of, choice, message):
    with pytest.raises(HomogError, match=message):
        records_of(f'provider = "ghcnm-prcp"\n{choice}', precipitation.url)


def test_a_listed_station_without_a_file_is_named(precipitation, records_of):
    (precipitation.folder / "access/ASN00000002.csv").unlink()
    for source in (precipitation.url, precipitation.folder):
        with pytest.warns(HomogWarning, match="lacks the files of 1 .*ASN00000002"):
            assert records_of('provider = "ghcnm-prcp"\ncountries = ["AS"]', source).sizes["station"] == 2


def test_a_box_may_cross_the_date_line():
    source = Ushcn(provider="ushcn", box={"south": -9, "north": 9, "west": 170, "east": -170})
    assert [is_chosen(source, Entry("A", 0, lon)) for lon in (169, 175, -180, -175, 0)] == [0, 1, 1, 1, 0]


@pytest.mark.parametrize("layout", ["by_station", "all"])
def test_ghcn_daily_takes_the_stations_that_have_the_variable(provider, records_of, layout):
    elements = dict(zip(PLACES, ["TMAX", "PRCP", "TMAX", "TMAX"], strict=True))
    put(provider.folder / "ghcnd-stations.txt", "".join(f"{listed(id)}   10.0    {'PLACE':<44}\n" for id in PLACES))
    put(provider.folder / "ghcnd-inventory.txt", "".join(f"{listed(id)} {elements[id]} 2000 2000\n" for id in PLACES))
    for id, element in elements.items():
        put(provider.folder / f"all/{id}.dly", f"{id}200001{element}{'  215  a' * 31}\n")
        put(provider.folder / f"by_station/{id}.csv.gz", f"{id},20000101,{element},215,,,a,\n")
    if layout == "all":
        shutil.rmtree(provider.folder / "by_station")
    config = 'provider = "ghcn-daily"\nvariables = ["tmax"]\ncountries = ["AS"]'
    records = records_of(config, provider.url)
    assert (records.lat.values.tolist(), records.tmax.values[:, 0].tolist()) == ([-30, -20], [21.5, 21.5])
    assert sum(path.startswith(f"/{layout}/") for path in provider.sent) == 2


@pytest.mark.parametrize(("recent", "values"), [("true", [1, 2, 3]), ("false", [1, 2])])
def test_dwd_is_found_by_listing_and_its_checked_values_win(provider, records_of, recent, values):
    columns = (
        "STATIONS_ID;MESS_DATUM;QN_3;  FX;  FM;QN_4; RSK;RSKF; SDK;SHK_TAG;  NM; VPM;  PM; TMK; UPM; TXK; TNK; TGK;eor"
    )
    stations = {"00044": 49.0, "00073": 54.0}
    for part, ending, days in (("historical", "20200101_20200102_hist", {1: 1, 2: 2}), ("recent", "akt", {2: 9, 3: 3})):
        folder = provider.folder / "daily/kl" / part
        head = (
            "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland\n-----------\n"
        )
        rows = [
            f"{id} 20200101 20200103 {44:14d} {lat:11.4f} {8:9.4f} Mühle{' ' * 36}Hessen\n"
            for id, lat in stations.items()
        ]
        put(folder / "KL_Tageswerte_Beschreibung_Stationen.txt", head + "".join(rows))
        for id, lat in stations.items():
            quality = 10 if part == "historical" else 1
            lines = [
                f"{id};2020010{day};-999;-999;-999;{quality};{'-999;' * 7}{v};{'-999;' * 4}eor"
                for day, v in days.items()
            ]
            place = "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von_datum;bis_datum;Stationsname\n"
            with zipfile.ZipFile(folder / f"tageswerte_KL_{id}_{ending}.zip", "w") as zipped:
                zipped.writestr(
                    f"produkt_klima_tag_2020010{min(days)}_2020010{max(days)}_{id}.txt", "\n".join([columns, *lines])
                )
                zipped.writestr(f"Metadaten_Geographie_{id}.txt", f"{place}{id};44.00;{lat};8.0;20200101;;Muehle\n")
    config = f'provider = "dwd"\nrecent = {recent}\nbox = {{south = 48, north = 50, west = 7, east = 9}}'
    for source in (provider.url, provider.folder):
        records = records_of(config, source)
        assert records.tavg.dropna("time").values.tolist() == [values]
    assert not any("00073" in path for path in provider.sent)

    (provider.folder / "daily/kl/historical/index.html").write_text("<html>Down for maintenance</html>")
    with pytest.raises(HomogError, match="historical/: the server sent a web page"):
        records_of(config + "\n[download]\nattempts = 1", provider.url)


def test_an_archive_is_cut_down_to_the_chosen_stations(new_site, records_of):
    records = records_of(f'provider = "ushcn"\naddress = "mirror"\nstation_ids = {new_site.ids[2:4]}')
    np.testing.assert_allclose(records.tmax, new_site.records.tmax[2:4], atol=0.006)


def test_an_unpacked_archive_serves_as_a_mirror(new_site, records_of):
    shutil.unpack_archive(new_site.archive, new_site.archive.parent)
    new_site.archive.unlink()
    assert list(records_of(new_site.config).station_id.values) == new_site.ids


def test_of_two_versions_in_a_folder_neither_is_taken(new_site, records_of):
    for year in ("2023", "2024"):
        shutil.copytree(new_site.archive.parent, new_site.folder / "both" / year)
    with pytest.raises(HomogError, match=r"has both 2023/.* and 2024/"):
        records_of(new_site.config, new_site.folder / "both")


def test_adjusted_data_is_not_taken_for_the_missing_raw_data(tmp_path, records_of):
    put(tmp_path / "mirror/ghcnm.tavg.v4.0.1.20200101.qcf.dat", "adjusted")
    with pytest.raises(HomogError, match=r"qcu\.tar\.gz: there is no such file"):
        records_of('provider = "ghcnm"\naddress = "mirror"')


@pytest.mark.parametrize("paths", ['["data/A.csv", "data/B.csv"]', '["data/*.csv"]', '["data"]'])
def test_own_files_are_read_with_the_configs_options(tmp_path, records_of, paths):
    for id in "AB":
        put(tmp_path / f"data/{id}.csv", f"station,year,month,value\n{id},2000,1,50\n{id},2000,2,59\n")
    put(tmp_path / "data/README.txt", "Measured in the garden.\n")
    put(tmp_path / "data/places.csv", "station,lat,lon,elevation\nA,1,2,3\nB,4,5,6\n")
    put(tmp_path / "changes.csv", "station,date,note\nA,2000-02-01,moved\n")
    config = f'provider = "files"\npaths = {paths}\nvariables = ["tavg"]\nstations = "data/places.csv"\n'
    records = records_of(config + 'history = ["changes.csv"]\n[source.options]\nunits = "F"\nreference_only = ["B"]')
    np.testing.assert_allclose(records.tavg, [[10, 15], [10, 15]], atol=1e-5)
    assert (records.lat.values.tolist(), records.reference_only.values.tolist()) == ([1, 4], [0, 1])
    assert records.change_note.values.tolist() == ["moved"]


@pytest.mark.parametrize(
    ("option", "message"), [('unit = "F"', "Did you mean 'units'"), ('provider_history = "no"', "valid boolean")]
)
def test_a_wrong_reading_option_is_told_before_prefect_starts(tmp_path, command, option, message):
    put(tmp_path / "a.toml", f'[source]\nprovider = "files"\npaths = ["a.csv"]\n[source.options]\n{option}')
    with pytest.raises(HomogError, match=rf"a\.toml: .*source.options.*{message}"):
        command("run", tmp_path / "a.toml", "--workspace", tmp_path / "w")


@pytest.mark.parametrize(
    ("name", "stations"), [("ushcn", 1218), ("ghcnm", 100), ("ghcnm-prcp", 933), ("ghcn-daily", 18), ("dwd", 12)]
)
def test_each_shipped_config_reads_its_providers_real_files(real_data, records_of, name, stations):
    records = records_of(shipped_configs()[name], real_data / name)
    assert records.sizes["station"] == stations
    assert records.lat.notnull().all()

"""What people call their columns."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

_ROLES = {
    "station": "station stationid id stationsid stid staid stn stnid site siteid code stationcode stationnumber"
    " stationno stnno wmo wmoid estacion estacao stazione codigo indicativo numposte poste climateid stationsnummer"
    " stationidentifier climateidentifier codigoestacao codigoestacion idstation gauge gaugeid sitenumber sitecode"
    " stasjon observationstation",
    "name": "name stationname stationsname sitename nombre nom nome location staname stationsnamn stnname navn",
    "year": "year yr yyyy years jahr annee an ano anno anio jaar rok ar",
    "month": "month mon mo mm monat mois mes mese maand manad miesiac",
    "day": "day dd dy tag jour dia giorno dag dzien",
    "day_of_year": "doy dayofyear yday jday julianday",
    "date": "date time datetime timestamp datum fecha data yearmonth yyyymm yyyymmdd period messdatum aaaamm aaaammjj"
    " dates dato tid validtime obsdate observationdate localdate",
    "variable": "variable element parameter var elem",
    "value": "value values val wert valeur valor valore datavalue obs observation",
    "units": "unit units einheit",
    "reference_only": "referenceonly isreference",
    "note": "note notes comment comments remark remarks description change event reason bemerkung",
    "flag": "flag flags qc qcflag quality qflag mflag sflag source status",
}
_VARIABLES = {
    "tavg": "tavg tmean tm tg tas tmed tmit meantemp meantemperature tempmean averagetemperature",
    "tmax": "tmax tx tasmax maxtemp maxtemperature maximumtemperature tempmax",
    "tmin": "tmin tn tasmin mintemp mintemperature minimumtemperature tempmin",
    "prcp": "prcp precip precipitation prec pr rr rain rainfall ppt totalprecip niederschlag precipitacion",
}
# These count only where the variable is asked for.
_OTHER_VARIABLES = {
    "ps": "stationpressure surfacepressure airpressure pressure luftdruck qfe",
    "psl": "slp mslp msl sealevelpressure meansealevelpressure pressuremsl qff",
    "hurs": "rh relativehumidity humidity relhum relativefeuchte feuchte humidite humedad umidade",
    "sund": "sun sunshine sunshineduration sunhours sonnenscheindauer insolation",
    "sfcWind": "wind windspeed meanwindspeed wspd ws ff windgeschwindigkeit",
    "snd": "snowdepth snwd schneehohe schneehoehe snowonground",
    "snowfall": "freshsnow newsnow neuschnee",
}
# English, German, French, Spanish, Italian, Portuguese and Dutch. Any beginning of three letters or more counts.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
# A heading of several words is understood only if each word is: "Mean Max Temp" is, and "Extr Max Temp" is not.
_WORDS = {
    "temperature": "temp temperature temperatur temperatura temperatuur lufttemperatur",
    "precipitation": "precip precipitation prec prcp rain rainfall niederschlag niederschlagshohe niederschlagshoehe"
    " precipitacion precipitacao precipitations precipitazione lluvia chuva pluie pioggia neerslag nederbord opad",
    "max": "max maximum maxima maximale massima high highs",
    "min": "min minimum minima minimale low lows",
    "mean": "mean avg average ave media moyenne mittel mittlere gemiddelde",
    "sum": "total totale sum summe amount height",
    "filler": "air ar aire daily monthly diaria diario mensal mensual de do del of the 2m 200 t",
    "other": "humidity humidite humedad umidade feuchte rh pressure pressao presion pression luftdruck slp mslp snow"
    " snowfall schnee neige nieve wind vento viento vent gust sun sunshine insolacao radiation solar evap evaporation"
    " cloud dew dewpoint soil days nday ndays count anomaly hour hours error std stdev",
}
_AXES = {
    "lat": "lat latitude breite geobreite latitud latitudine breedte breitengrad",
    "lon": "lon long lng longitude lange laenge geolaenge longitud longitudine lengte langengrad laengengrad",
    "elevation": "elevation elev altitude alt height hohe hoehe stationshoehe stationshohe altitud hght hgth hgt alti"
    " altura elevacion elevacao altitudine quota cota hoogte hojd hoyde moh wysokosc masl amsl seehohe",
}
_PARTS_OF_AN_ANGLE = {
    "minutes": "min mins minute minutes minutos minuten",
    "seconds": "sec secs second seconds seg segundos sekunden",
    "hemisphere": "hem hemi hemisphere hemisferio dir direction ns ew sign",
}
_BESIDE_AN_AXIS = (
    "station stn site geo geogr deg degree degrees grad grados graus dec decimal dd dms wgs84 coordinates in"
    " n s e w o north south east west norte sur sul sud nord este oeste ouest ovest ost"
    " m ft feet metres meters asl amsl msl masl above mean sea level"
)
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
_VARIABLE_OF = {word: variable for variable, words in _VARIABLES.items() for word in words.split()}
_MEANING_OF, _AXIS_OF, _PART_OF = (
    {word: key for key, words in table.items() for word in words.split()}
    for table in (_WORDS, _AXES, _PARTS_OF_AN_ANGLE)
)
_BRACKETS = r"\s*[(\[]([^)\]]*)[)\]]\s*$"
_LONGEST_HEADING = 120


def plain(text: str) -> str:
    """Only the letters and digits, without case or accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def words_of(heading: str) -> list[str]:
    """'LatMin', 'lat_min' and 'Lat (min)' as 'lat' and 'min'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading.replace("a.s.l", "asl").replace("\u00ba", " "))
    return [plain(word) for word in re.findall(r"[^\W_]+", spaced)]


def split_units(heading: str) -> tuple[str, str | None]:
    """'Tmax (F)' as 'Tmax' and 'F'."""
    if found := re.search(_BRACKETS, heading[-200:]):
        return heading[: -len(found[0])], found[1].strip()
    found = re.fullmatch(r"(?i)(.+?)[_ ](?:in )?((?:deg_?|\u00b0)?[CFK]|mm|cm|in|inch|inches)", heading)
    if found and (plain(found[1]) in (*_VARIABLE_OF, "value") or _element(found[1]) not in (None, "other")):
        return found[1], found[2]
    return heading, None


@lru_cache(maxsize=4096)
def role_of(heading: str) -> str | None:
    """What a column is for, if its heading says so. The minutes of a latitude and the like are a `position`."""
    if len(heading) > _LONGEST_HEADING:
        return None
    if axis := axis_of(heading):
        return axis[0] if axis[1] == "degrees" else "position"
    word = plain(re.sub(_BRACKETS, "", heading))
    return _ROLE_OF.get(word) or _ROLE_OF.get(plain(re.sub(r"(?i)[_ ](m|ft|deg|dd|mm|[cfk])$", "", heading)))


def axis_of(heading: str) -> tuple[str, str] | None:
    """Such as ('lat', 'degrees') for 'Latitude N', and ('lon', 'minutes') for 'lon_min'."""
    name = re.sub(r"(?i)^(lat|long?)(deg|min|sec|hem)$", r"\1 \2", re.sub(_BRACKETS, "", heading))
    words = words_of(name)
    axes = {_AXIS_OF[word] for word in words if word in _AXIS_OF}
    if len(axes) != 1 or set(words) - {*_AXIS_OF, *_PART_OF, *_BESIDE_AN_AXIS.split()}:
        return None
    every = words_of(heading)
    parts = [_PART_OF[word] for word in every if word in _PART_OF]
    whole = not parts or len(set(parts)) > 1 or {"deg", "degrees"} & set(every)
    if axes == {"elevation"} and not whole:
        return None
    return axes.pop(), "degrees" if whole else parts[0]


def part_of_an_angle(heading: str) -> str | None:
    """For a heading such as 'min' or 'N/S', which leaves the axis to the column before it."""
    return _PART_OF.get(plain(heading))


def variable_of(heading: str) -> str | None:
    """The known variable that a heading names."""
    element = element_of(heading)
    return element if element in _VARIABLES else None


def other_variable_of(heading: str) -> str | None:
    """The known variable beyond the basic ones that a heading names."""
    word = plain(split_units(heading)[0])
    return next((name for name, words in _OTHER_VARIABLES.items() if word in words.split()), None)


@lru_cache(maxsize=4096)
def element_of(heading: str) -> str | None:
    """A known variable, or `temperature` with no more said, or `other` for what else is measured at a station."""
    return _element(split_units(heading)[0]) if len(heading) <= _LONGEST_HEADING else None


def _element(name: str) -> str | None:
    if known := _VARIABLE_OF.get(plain(name)):
        return known
    meanings = {_MEANING_OF.get(word, "unknown") for word in words_of(name)} - {"filler"}
    if meanings - {"sum"} == {"precipitation"}:
        return "prcp"
    if "temperature" in meanings and meanings <= {"temperature", "max", "min", "mean"}:
        statistic = meanings - {"temperature", "mean"} or meanings - {"temperature"} or {""}
        names = {"max": "tmax", "min": "tmin", "mean": "tavg", "": "temperature"}
        return names[statistic.pop()] if len(statistic) == 1 else "other"
    if plain(name) == "t":
        return "temperature"
    return "other" if "other" in meanings and "unknown" not in meanings else None


def is_about_weather(heading: str) -> bool:
    """Whether a heading has any word of measuring in it, as 'Extr Max Temp' has. So has 'High Wycombe'."""
    words = words_of(split_units(heading)[0])
    return any(word in _VARIABLE_OF or _MEANING_OF.get(word, "filler") != "filler" for word in words)


@lru_cache(maxsize=1024)
def month_of(name: str) -> int | None:
    word = plain(name)
    months = [n for n, names in enumerate(_MONTHS, 1) if any(full.startswith(word) for full in names.split())]
    return months[0] if len(word) >= 3 and len(months) == 1 else None

"""Declared units, missing codes, and what a value can plausibly be."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from homog.errors import HomogError
from homog.schema import STEPS_A_YEAR, Flag, Frequency
from homog.sources.parts import Block, Request
from homog.sources.tables.dates import days_of
from homog.sources.text import warn
from homog.variables import KNOWN_VARIABLES


class Unit(NamedTuple):
    """A value in `base` units is (value / divisor - zero) * factor, summed over the step if it is a rate."""

    base: str | None  # None where only the divisor is known
    factor: float = 1
    zero: float = 0
    divisor: int = 1
    per_day: bool = False


_BASES = {
    r"(deg(rees?)?)?(c|celsius|centigrade)": Unit("degC"),
    r"(deg(rees?)?)?(f|fahrenheit)": Unit("degC", 5 / 9, 32),
    r"(deg(rees?)?)?(k|kelvins?)": Unit("degC", 1, 273.15),
    r"mm|millimet(er|re)s?|(kg|l)(m-2|/m2)": Unit("mm"),
    r"cm|centimet(er|re)s?": Unit("mm", 10),
    r"m|met(er|re)s?": Unit("mm", 1000),
    r"in|inch(es)?": Unit("mm", 25.4),
    r"": Unit(None),
}
# By the table's units. These are kept apart, since m/s is also a rate of rain.
_OTHER_UNITS: dict[str, dict[str, float]] = {
    "hPa": {r"hpa|mb(ar)?|millibars?": 1, "pa": 0.01, "kpa": 10, "mmhg": 1.333224, "inhg": 33.8639},
    "%": {r"%|percent": 1, r"1|fraction": 100},
    "h": {r"h|hrs?|hours?": 1, r"min(utes?)?": 1 / 60, r"s(ec(onds?)?)?": 1 / 3600},
    "m s-1": {r"m/s|ms-1": 1, r"km/h|kmh-1": 1 / 3.6, r"kts?|kn(ots?)?": 1852 / 3600, "mph": 0.44704},
}
_EXAMPLES = {
    "degC": "C, F, K, tenths",
    "mm": "mm, cm, inches, tenths",
    "cm": "mm, cm, m, inches",
    "hPa": "hPa, Pa, kPa, mmHg, inHg, tenths",
    "%": "%, fraction",
    "h": "h, min, s, tenths",
    "m s-1": "m/s, km/h, knots, mph, tenths",
}
_OTHER_SCALES = {"degC": "F, K, tenths", "mm": "tenths"}
_DIVISORS = {r"tenths?(ofan?|of)?|0[.,]1|1/10(?!0)": 10, r"hundredths?(ofan?|of)?|0[.,]01|1/100": 100}
_PERIODS = {r"/s|s-1": 86400, r"/h(our|r)?|h(our|r)?-1": 24, r"/d(ay)?|d(ay)?-1": 1, r"/mon(th)?|mon(th)?-1": 0}
_IN_TEXT = re.compile(
    r"(?i)(?:(?:tenths|hundredths)(?: of)?(?: an?)? |(?<![\d<>=])(?<![<>=] )0[.,]0?1 ?|1/100? ?|(?<![\d.,])(?<!\d ))"
    r"(?:(?:\u00b0|\b(?:deg(?:rees?|r\u00e9s?)?|grad(?:en|os|i|er)?|graus)\.?) ?(?:fahrenheit|celsius|[CF])\b|\u2103"
    r"|(?<![a-z])(?:fahrenheit|celsius|kelvin|inch(?:es)?|millimet(?:er|re)s?|mm/day|mm(?![-/.]))\b"
    r"|(?:(?<=\()|(?<=unit: )|(?<=units: ))(?:[CFK]|in)(?=\)|[ ,;]*$))"
)

_CERTAIN_CODES = np.array(
    [-99.9, -99.99, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32768], np.float32
)
_LIKELY_CODES = np.array(
    [-999, -99, -9.9, -9.99, -9, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 32767], np.float32
)


def parse_unit(text: str, variable: str | None = None) -> Unit | None:
    """With a known variable, the unit in terms of that variable's own."""
    target = KNOWN_VARIABLES[variable].units if variable in KNOWN_VARIABLES else ""
    word = re.sub(
        r"[\s_^*\u00b0\u00ba]|(?<=deg)\.|\u00e2(?=\u00b0)",
        "",
        text.lower().replace("\u00b2", "2").replace("\u2103", "c"),
    )
    word = re.sub(r"degr\u00e9s?|grad(en|os|i|er)?(?=[cf])|graus", "deg", word)
    divisor, per_day = 1, 0
    for pattern, number in _DIVISORS.items():
        if found := re.match(pattern, word):
            word, divisor = word[found.end() :], number
    for pattern, factor in _OTHER_UNITS.get(target, {}).items():
        if re.fullmatch(pattern, word):
            return Unit(target, factor, divisor=divisor)
    for pattern, number in _PERIODS.items():
        if found := re.search(f"({pattern})$", word):
            word, per_day = word[: found.start()], number
    unit = next((unit for pattern, unit in _BASES.items() if re.fullmatch(pattern, word)), None)
    if unit is None or (unit.base is None and divisor == 1):
        return None
    if target == "cm" and unit.base == "mm":
        unit = Unit("cm", unit.factor / 10)
    return unit._replace(factor=unit.factor * (per_day or 1), divisor=divisor, per_day=per_day > 0)


def is_unit(text: str) -> bool:
    return parse_unit(text) is not None


def suits(text: str, variable: str) -> bool:
    """Whether a known variable can be in this unit."""
    unit = parse_unit(text, variable)
    return unit is not None and unit.base in (None, KNOWN_VARIABLES[variable].units)


def units_named(text: str, variable: str) -> list[str]:
    """The units of a known variable that a line names, as in 'Monthly rainfall (inches)'."""
    return [unit for unit in _IN_TEXT.findall(text) if suits(unit, variable)] if variable in KNOWN_VARIABLES else []


def _same_units(one: str, other: str, variable: str) -> bool:
    """'tenths' and '0.1 degC' are."""
    first, second = parse_unit(one, variable), parse_unit(other, variable)
    return first is not None and second is not None and first[1:] == second[1:]


def standardize(block: Block, request: Request) -> None:
    """Turn a block's missing codes into NaN and, for a known variable, its values into its units."""
    name = block.variable
    declared, known = request.units.get(name), KNOWN_VARIABLES[name] if request.converts(name) else None
    if block.standardized:
        return
    block.standardized = True
    if block.from_provider:
        return
    if declared and block.units and parse_unit(block.units, name) and not _same_units(declared, block.units, name):
        warn(f"{block.name} gives its units as {block.units}, but was read as {declared}, as asked.")
    block.units = declared or block.units
    if not known:
        _drop_codes(block, Unit(None), (-np.inf, np.inf))
        return
    unit = parse_unit(block.units or known.units, name)
    if unit is None or not suits(block.units or known.units, block.variable):
        examples = _EXAMPLES[known.units]
        raise HomogError(f"{block.name}: {block.units!r} is not a unit of {block.variable}. Set --units: {examples}.")
    low, high = known.plausible_daily if block.frequency == "daily" else known.plausible_monthly
    high *= 12 if known.total and block.frequency == "annual" else 1
    _drop_codes(
        block, unit, ((low / unit.factor + unit.zero) * unit.divisor, (high / unit.factor + unit.zero) * unit.divisor)
    )
    given = block.values
    if unit._replace(base=None) != Unit(None):
        values = (block.values.astype(float) / unit.divisor - unit.zero) * unit.factor
        if unit.per_day and block.frequency != "daily":
            length = 12 // STEPS_A_YEAR[block.frequency]
            months = (block.start[:, None] + block.offsets) * length
            values *= days_of(months + length) - days_of(months)
        block.values = values.astype(np.float32)
    _check_plausible(block, low, high, given)


def _drop_codes(block: Block, unit: Unit, plausible: tuple[float, float]) -> None:
    """A code such as 999.9 can be a real total too. Then it is missing only if it stands far from all other values."""
    values = block.values
    certain = np.isin(values, _CERTAIN_CODES) | (np.abs(values) >= 1e19)
    values[certain | (values == -999) if unit.divisor < 100 else certain] = np.nan
    likely = np.isin(values, _LIKELY_CODES)
    if not likely.any():
        return
    others = values[~likely & ~np.isnan(values)]
    for code in np.unique(values[likely]):
        found = values == code
        if not plausible[0] <= code <= plausible[1]:
            values[found] = np.nan
        elif others.size >= 12 and found.sum() > 1 and abs(code) >= 99:
            margin = (others.max() - others.min()) / 2
            if not others.min() - margin <= code <= others.max() + margin:
                values[found] = np.nan
                warn(f"{block.place(*np.argwhere(found)[0])}: {code:g} was read as missing, {found.sum()} times.")


def _check_plausible(block: Block, low: float, high: float, given: np.ndarray) -> None:
    """Many impossible values mean wrong units, and are an error. A few are typing errors, and are flagged."""
    bad = (block.values < low) | (block.values > high)
    if block.flags is not None:  # the provider has rejected these already
        bad &= block.flags & Flag.FAILED_PROVIDER_CHECK.value == 0
    if not bad.any():
        return
    counts, present = (np.bincount(block.station, cells.sum(axis=1)) for cells in (bad, ~np.isnan(block.values)))
    widespread = (counts > 0.02 * present) & ((counts >= 3) | (counts == present)) & (counts > 0)
    row, column = np.argwhere(bad & widespread[block.station, None] if widespread.any() else bad)[0]
    base = KNOWN_VARIABLES[block.variable].units
    found = (
        f"{block.place(row, column)}: {block.values[row, column]:g} {base} for {block.label(row, column)} is not a"
        f" plausible {block.frequency} {block.variable}"
        + (f", nor are {bad.sum() - 1:,} more values" if bad.sum() > 1 else "")
    )
    code = given[row, column]
    advice = f"They were read as {block.units or base}. Declare other units with --units ("
    advice += f"{_OTHER_SCALES.get(base, _EXAMPLES[base])}), or a missing code with --missing."
    if base in ("mm", "cm") and -10 < code < 0:  # to call this missing would void most months
        advice = (
            f"Providers write {code:g} for a trace, for a dry day or for a missing value. Say which, with"
            f" --code={code:g}=trace, --code={code:g}=dry or --missing={code:g}."
        )
    if widespread.any():
        raise HomogError(f"{found}. {advice}")
    warn(f"{found}. Such values are flagged and not homogenized. {advice}")
    block.flags = np.where(bad, Flag.OUTLIER, 0).astype(np.int16) | (0 if block.flags is None else block.flags)


def check_declaration(blocks: Sequence[Block], request: Request) -> None:
    """Refuse units that were declared for a provider's files, since they would have no effect."""
    for variable, declared in request.units.items():
        own, known = [block for block in blocks if block.variable == variable], KNOWN_VARIABLES.get(variable)
        fixed = own and all(block.from_provider for block in own) and request.converts(variable)
        if fixed and known and parse_unit(declared, variable) != Unit(known.units):
            raise HomogError(f"{own[0].name}: this format has fixed units, which are converted. Leave out --units.")


def doubt_millimetres(values: np.ndarray, frequency: Frequency, name: str) -> None:
    """Inches and tenths of millimetres are possible as millimetres, but not likely for a whole network."""
    days_a_step = 365 / STEPS_A_YEAR[frequency]
    sample = np.asarray(values[:: max(1, len(values) // 200)])
    sample = sample[~np.isnan(sample)]
    if len(sample) * days_a_step > 700 and not 0.25 < (a_day := sample.mean() / days_a_step) < 14:
        other = "inches" if a_day < 1 else "tenths"
        warn(f"{name}: read as mm, the stations have {a_day * 365:,.0f} mm a year. If they are {other}, set --units.")

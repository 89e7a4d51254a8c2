"""A unit as a dimension and a factor. The usual ones are known here, and Pint is loaded for any other."""

import re
import unicodedata
from dataclasses import dataclass
from enum import Enum
from functools import cache

from h2loop.amounts import unit_registry


class Dimension(Enum):
    """The values are for messages."""

    NONE = "without a unit"
    UNKNOWN = "in an unknown unit"
    OTHER = "another quantity"
    COUNT = "a count"
    RATIO = "a ratio"
    TIME = "a time"
    VOLTAGE = "a voltage"
    CURRENT = "a current"
    DENSITY = "a current density"
    POWER = "a power"
    IRRADIANCE = "an irradiance"
    IRRADIATION = "an energy per area"
    FREQUENCY = "a frequency"
    SPEED = "a speed"
    TEMPERATURE = "a temperature"


@dataclass(frozen=True)
class Unit:
    text: str
    dimension: Dimension
    factor: float = 1.0  # to the SI unit

    @property
    def is_known(self) -> bool:
        return self.dimension not in (Dimension.NONE, Dimension.UNKNOWN)


NO_UNIT = Unit("", Dimension.NONE)
SI = {
    Dimension.TIME: "s",
    Dimension.VOLTAGE: "V",
    Dimension.CURRENT: "A",
    Dimension.DENSITY: "A/m^2",
    Dimension.POWER: "W",
    Dimension.IRRADIANCE: "W/m^2",
    Dimension.IRRADIATION: "J/m^2",
    Dimension.FREQUENCY: "Hz",
    Dimension.SPEED: "m/s",
    Dimension.TEMPERATURE: "K",
}
# Pint minds the letter case, and so reads mS as siemens and MIN as nothing. Headings do not.
PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "\u03bc": 1e-6, "n": 1e-9, "p": 1e-12}
PREFIXES |= {"kilo": 1e3, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12}
PREFIXED = {
    Dimension.TIME: "s sec secs second seconds sek sekunden",
    Dimension.VOLTAGE: "v volt volts vdc vac vrms",
    Dimension.CURRENT: "a amp amps ampere amperes arms",
    Dimension.POWER: "w watt watts",
    Dimension.FREQUENCY: "hz",
    Dimension.OTHER: "wh ah ohm ohms \u03c9",
}
PLAIN = {
    (Dimension.TIME, 1e-9): "nanos",
    (Dimension.TIME, 1e-6): "micros",
    (Dimension.TIME, 1e-3): "millis",
    (Dimension.TIME, 60.0): "min mins minute minutes minuten",
    (Dimension.TIME, 3600.0): "h hr hrs hour hours stunden",
    (Dimension.TIME, 86400.0): "days",
    (Dimension.RATIO, 0.01): "% pct percent",
    (Dimension.RATIO, 0.001): "\u2030 permille",
    (Dimension.RATIO, 1.0): "pu fraction frac ratio",
    (Dimension.IRRADIANCE, 1.0): "wm2",
    (Dimension.TEMPERATURE, 1.0): "\u00b0c \u00b0f degc degf celsius kelvin",
    (Dimension.OTHER, 1.0): "bar mbar hpa kpa psi rpm lux db dbm dbv",
    (Dimension.COUNT, 1.0): "samples sequence",
    (Dimension.UNKNOWN, 1.0): "counts cnt cts lsb adu ticks cycles div digits bits",
}
USUAL = {
    prefix + name: (dimension, factor)
    for dimension, names in PREFIXED.items()
    for name in names.split()
    for prefix, factor in PREFIXES.items()
    if prefix + name not in ("pv", "pa", "nah", "pw", "nw")  # a panel, a pressure, and words
} | {name: meaning for meaning, names in PLAIN.items() for name in names.split()}
# Only where a unit is expected: in a name, these are words.
STATED = {
    **dict.fromkeys(("#", "rn", "sample", "index", "pts", "points"), (Dimension.COUNT, 1.0)),
    **dict.fromkeys(("0-1", "0..1", "0...1", "0 to 1", "p.u."), (Dimension.RATIO, 1.0)),
    **dict.fromkeys(("raw", "count", "code", "adc", "a.u.", "au", "arb"), (Dimension.UNKNOWN, 1.0)),
    **dict.fromkeys(("c", "deg c", "deg f"), (Dimension.TEMPERATURE, 1.0)),
    "0-100%": (Dimension.RATIO, 0.01),
    "pA": (Dimension.CURRENT, 1e-12),
    "pV": (Dimension.VOLTAGE, 1e-12),
}
REMARK = re.compile(  # what stands in a unit's place without being one
    r"avg|ave|average|mean|median|max|smp|inst|rms|dc|ac|pk|peak|abs|absolute|rel|relative|total|filtered|smoothed"
    r"|meas|measured|actual|calc|calculated|est|estimated|sim|simulated|set|setpoint|target|ref|reference|value"
    r"|in|out|input|output|pv|panel|solar|array|string|supply|source|bus|load|stack|cell|per|battery|sensor|probe"
    r"|shunt|roof|bench|psu|main|left|right|east|west|north|south|voltage|current|potential|duty|time|date|stamp|ts"
    r"|timestamp|elapsed|since|from|start|unix|epoch|posix|local|utc|gmt|[a-z]{1,2}[sd]t|[cew]et"
    r"|ch|channel|(?:ch|channel|ai|dev|c|cdaq\d*mod)?\d{1,3}",
    re.IGNORECASE,
)
RATING = re.compile(r"(?!10* ?[VA])[1-9]\d* ?[VA]")  # "Supply (48 V)"; but 10 V may be the size of a step
AREA = r"[cdm]?m"
TERM = re.compile(r"\s*(?P<sign>[/*.\u00b7\u22c5]?)\s*(?P<name>[^\W\d_]+)(?:(?:\^|\*\*)?(?P<power>-?[1-3]))?")
SPELLINGS = {"w": "W", "kw": "kW", "mw": "mW", "wh": "Wh", "kwh": "kWh", "kWhr": "kWh", "Whr": "Wh", "a": "A"}
SPELLINGS |= {"ma": "mA", "ua": "uA", "M": "m", "CM": "cm", "MA": "mA", "KW": "kW", "Watts": "W", "Sa": "count"}


def normalised(text: str) -> str:
    """The micro sign becomes a mu, and raised digits plain ones."""
    return unicodedata.normalize("NFKC", text.replace("\u00ba", "\u00b0")).replace("\u2212", "-").strip()


def usual_unit(text: str) -> Unit | None:
    meaning = USUAL.get(text.casefold()) or (STATED[text] if text in ("pA", "pV") else None)
    return Unit(text.upper() if text in ("v", "a") else text, *meaning) if meaning else None


def is_remark(text: str) -> bool:
    return bool(RATING.fullmatch(text)) or all(REMARK.fullmatch(word) for word in re.findall(r"[^\s,:/_+-]+", text))


def _by_pint(text: str) -> Unit:
    """Term by term: Pint's own parser evaluates expressions, and knows no m2 or m-2."""
    terms = list(TERM.finditer(text))
    if not 0 < len(terms) <= 4 or "".join(term[0] for term in terms) != text:
        return Unit(text, Dimension.UNKNOWN)
    registry = unit_registry()
    amount, is_below = registry.Quantity(1.0), False
    for term in terms:
        is_below |= term["sign"] == "/"
        name, power = SPELLINGS.get(term["name"], term["name"]), int(term["power"] or 1)
        try:
            if re.search(r".(minute|hour|day|week|year)$", registry.get_name(name).split("_")[-1]):
                raise ValueError  # a word such as Tid, which is a tebiday to Pint
            amount = amount * registry.Quantity(1.0, name).to_base_units() ** (-abs(power) if is_below else power)
        except (AttributeError, TypeError, ValueError):  # the bases of Pint's errors
            return Unit(text, Dimension.UNKNOWN)
    for dimension, symbol in SI.items():
        if amount.is_compatible_with(symbol):
            return Unit(text, dimension, float(f"{amount.m_as(symbol):.14g}"))
    return Unit(text, Dimension.OTHER)


@cache
def stated_unit(text: str, has_case: bool = True) -> Unit:
    """Of text that stands where a unit would. In a heading that is all capitals, MV is no megavolt."""
    text = re.sub(r"\s+(vs\.?|versus)(\s.*)?$|(\s+per |/)cell$", "", normalised(text)[:60], flags=re.IGNORECASE)
    text = re.sub(r"(?i)\b(kilo|milli|micro|nano)[ -]", r"\1", text)
    if has_case and text in ("MV", "MA", "MW", "MHz"):
        return Unit(text, USUAL[text.lower()][0], 1e6)
    if meaning := STATED.get(text) or STATED.get(text.casefold()):
        return Unit(text, *meaning)
    if unit := usual_unit(text):
        return unit
    if text == "n/a" or is_remark(text):
        return NO_UNIT
    words = re.split(r"[\s,_]+", text)
    kept = [word for word in words if word == "per" or word.isdecimal() or not REMARK.fullmatch(word)]
    if len(kept) < len(words):
        return stated_unit(" ".join(kept), has_case)
    if bare := re.fullmatch(r"(.?[VA])[ _]?(?i:dc|ac|rms)", text):
        return stated_unit(bare[1], has_case)
    text = re.sub(r"(?i)[ _]per[ _]", "/", text)
    text = re.sub(rf"(?i)(?<=[AW])[ _]?({AREA}\^?2)$", r"/\1", text)  # no one means watts times an area
    return usual_unit(text) or _by_pint(text)

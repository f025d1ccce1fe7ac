"""Named models: each maps its published symbols and signs onto the library's terms."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pcal_kernel.errors import InputError, unknown
from pcal_kernel.pointing.terms import Term, term_named


@dataclass(frozen=True)
class Parameter:
    """A published symbol: a coefficient of +1 means `sign` times the term."""

    symbol: str
    term: Term
    sign: int = 1


def _parameters(table: str) -> dict[str, Parameter]:
    pairs = (entry.split("=") for entry in table.split())
    return {
        symbol: Parameter(symbol, term_named(name.lstrip("-")), -1 if name.startswith("-") else 1)
        for symbol, name in pairs
    }


NAMED = {
    # Wu et al. (2020), eq. 17.
    "ntsc18": _parameters(
        "P1=az_zero P2=axis_skew P3=-collimation P4=tilt_north P5=tilt_east P6=el_zero P7=sag P8=el_scale P9=el:sinE "
        "P10=az_scale P11=az:cosA P12=az:sinA P13=el:cos2A P14=el:sin2A P15=az:cos2A P16=az:sin2A P17=el:cos8E "
        "P18=el:sin8E"
    ),
}

# On an az-el mount P2 is zero everywhere, and P10 repeats P8.
FIELD_SYSTEM = _parameters(
    "P1=az_zero P3=axis_skew P4=-collimation P5=tilt_north P6=tilt_east P7=el_zero P8=sag P9=el_scale P10=sag "
    "P11=el:sinE P12=az_scale P13=az:cosA P14=az:sinA P15=el:cos2A P16=el:sin2A P17=az:cos2A P18=az:sin2A "
    "P19=el:cos8E P20=el:sin8E P21=el:cosA P22=el:sinA P23=refraction"
)

# TPOINT's corrections are true minus mount; these signs have been turned. TX10 is taken as TX.
TPOINT = _parameters(
    "IA=az_zero IE=-el_zero NPAE=axis_skew CA=collimation AN=tilt_north AW=-tilt_east TF=sag TX=refraction "
    "TX10=refraction ECEC=-sag ECES=-el:sinE ACEC=-az:cosA ACES=az:sinA"
)
_TPOINT_FACTOR = r"([SC])([AE])([1-9]\d*)?"


def field_system_parameter(symbol: str) -> Parameter:
    if symbol == "P2":
        raise InputError("The Field System's P2 is zero everywhere on an az-el mount. Leave it out.")
    if symbol not in FIELD_SYSTEM:
        raise InputError(f'Unknown Field System term "{symbol}". Choose from P1 and P3 to P23.')
    return FIELD_SYSTEM[symbol]


def tpoint_parameter(symbol: str) -> Parameter:
    """A geometric term, or a harmonic such as HESA2 or HSCA5CE8."""
    if symbol in TPOINT:
        return TPOINT[symbol]
    if not re.fullmatch(f"H[ASE]({_TPOINT_FACTOR})+", symbol):
        raise InputError(
            f"{unknown('az-el TPOINT term', symbol, TPOINT)} Harmonics in A and E are named like HESA2 or HSCA5CE8."
        )
    axis = {"A": "az", "S": "xel", "E": "el"}[symbol[1]]
    sign, factors = -1 if axis == "el" else 1, []
    for letter, angle, multiple in re.findall(_TPOINT_FACTOR, symbol[2:]):
        n = int(multiple or 1)
        if angle == "A":  # inside a harmonic, TPOINT's azimuth is 180° - A
            sign *= (-1) ** (n + (letter == "S"))
        factors.append(f"{'sin' if letter == 'S' else 'cos'}{n if n > 1 else ''}{angle}")
    return Parameter(symbol, term_named(f"{axis}:{'*'.join(factors)}"), sign)


_CONVENTIONS: dict[str, Callable[[str], Parameter]] = {"fs": field_system_parameter, "tpoint": tpoint_parameter}


def parameters_of(model: str) -> tuple[Parameter, ...]:
    """The parameters of a named model, or of a term list such as "fs:P1,P3-P8" or "tpoint:IA,IE,CA"."""
    name, colon, symbols = (part.strip() for part in model.partition(":"))
    if not colon and name.lower() in NAMED:
        return tuple(NAMED[name.lower()].values())
    if name.lower() not in _CONVENTIONS or not symbols:
        raise InputError(
            f"{unknown('model', model, NAMED)} A term list starts with its convention, "
            'as in "fs:P1,P3-P8" or "tpoint:IA,IE,CA".'
        )
    return _distinct([_CONVENTIONS[name.lower()](symbol) for symbol in _symbols(symbols)])


def _symbols(text: str) -> list[str]:
    def span(match: re.Match[str]) -> str:
        return ",".join(f"P{n}" for n in range(int(match[1]), int(match[2]) + 1) if n != 2) or match[0]

    return [symbol for symbol in re.split(r"[\s,]+", re.sub(r"P(\d\d?)-P?(\d\d?)", span, text.upper())) if symbol]


def _distinct(parameters: Sequence[Parameter]) -> tuple[Parameter, ...]:
    symbols = [parameter.symbol for parameter in parameters]
    for symbol in symbols:
        if symbols.count(symbol) > 1:
            raise InputError(f"The model lists {symbol} twice. Name each term once.")
    return tuple(parameters)

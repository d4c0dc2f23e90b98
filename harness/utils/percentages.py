"""How rates are written. Each is a percentage, and rounding never makes a limit look tighter."""

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

_DIGITS = 3
_DIGITS_OF_A_SETTING = 6  # so that a bound which the user chose is shown as it was given
_RARE = 1e-4  # below this, the zeros of a percentage are hard to count


def percent(fraction: float) -> str:
    """Three digits, and never a "100%" that is really a little less."""
    digits = 8 if 0.999 <= fraction < 1 else _DIGITS
    return f"{_written(_rounded(fraction, digits))}%"


def bound(probability: float) -> str:
    """A bound that was asked for or certified, such as ε or a tolerance."""
    written = f"{_written(_rounded(probability, _DIGITS_OF_A_SETTING, ROUND_CEILING))}%"
    return written + in_a_million(probability, _DIGITS_OF_A_SETTING, ROUND_CEILING)


def upper_limit(probability: float) -> str:
    return f"{_written(_rounded(probability, _DIGITS, ROUND_CEILING))}%"


def confidence(beta: float) -> str:
    """1 - β."""
    return f"{_written(100 - _rounded(beta, _DIGITS_OF_A_SETTING, ROUND_CEILING))}%"


def in_a_million(rate: float, digits: int = _DIGITS, rounding: str = ROUND_HALF_EVEN) -> str:
    """What follows the percentage of a rare event, as in "0.0002% (2 in a million)"."""
    if not 0 < rate < _RARE:
        return ""
    unit, size = _unit_for(rate)
    return f" ({_written(_rounded(rate, digits, rounding) * size)} in a {unit})"


def interval(low: float, high: float) -> str:
    ends = _ends(low, high)
    written = "{}% to {}%".format(*map(_written, ends))
    if not 0 < high < _RARE:
        return written
    unit, size = _unit_for(high)
    return f"{written} ({' to '.join(_written(end * size) for end in ends)} in a {unit})"


def points(difference: float) -> str:
    """A difference of two rates, in percentage points and with its sign."""
    return _signed(_written(_rounded(difference, _DIGITS)))


def interval_of_points(low: float, high: float) -> str:
    return " to ".join(_signed(_written(end)) for end in _ends(low, high))


def of_runs(count: int, runs: int) -> str:
    """A count with its total, as in "3 of 756 runs (0.397%)"."""
    share = f" ({percent(count / runs)})" if count else ""
    return f"{count:,} of {runs:,} run{'s' * (runs != 1)}{share}"


def _unit_for(rate: float) -> tuple[str, int]:
    """Its name, and how many of it make one percent."""
    return ("million", 10**4) if rate >= 1e-6 else ("billion", 10**7)


def _ends(low: float, high: float) -> tuple[Decimal, Decimal]:
    """Both ends rounded outward, to the last digit that is shown of the larger one."""
    ends = _hundredfold(low), _hundredfold(high)
    step = Decimal(1).scaleb(max(map(abs, ends)).adjusted() + 1 - _DIGITS)
    return ends[0].quantize(step, ROUND_FLOOR), ends[1].quantize(step, ROUND_CEILING)


def _hundredfold(fraction: float) -> Decimal:
    return Decimal(f"{fraction:.15g}").scaleb(2)  # 15 digits leave out the noise of binary floats


def _rounded(fraction: float, digits: int, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    return Context(prec=digits, rounding=rounding).plus(_hundredfold(fraction))


def _written(number: Decimal) -> str:
    is_tiny = number.is_finite() and number and number.adjusted() < -12
    return format(number.normalize() + 0, "e" if is_tiny else "f")


def _signed(number: str) -> str:
    return number if number == "0" or number.startswith("-") else f"+{number}"

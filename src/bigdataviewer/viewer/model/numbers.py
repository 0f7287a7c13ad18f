"""Numbers as people read and type them, at any scale."""

import math
import re
from collections.abc import Iterable

from bigdataviewer import units
from bigdataviewer.errors import BigDataViewerError

_LENGTHS = {"pm": 1e-12, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "m": 1.0, "km": 1e3}
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"


def spell(value: float, resolution: float = math.inf) -> str:
    """Six digits, or as many as show a difference of `resolution`. An integer, such as an id, keeps all."""
    if isinstance(value, int):
        return str(value)
    if not math.isfinite(value):
        return f"{value:g}"
    if abs(value) < 1e9 and (value.is_integer() or (abs(value) >= 1e5 and resolution >= 1)):
        return f"{value + 0.0:.0f}"
    needed = math.ceil(math.log10(abs(value) / resolution)) if 0 < resolution < abs(value) else 0
    return f"{value:.0f}" if needed > 17 and value.is_integer() else f"{value:.{min(max(6, needed), 17)}g}"


def coordinates(values: Iterable[float], pixel: float) -> str:
    """With the digits that tell one screen pixel from the next."""
    power = math.floor(math.log10(pixel))
    exponent = 0 if -5 < power < 6 else power // 3 * 3
    decimals = max(1, exponent - power)
    suffix = f"e{exponent}" if exponent else ""
    return ", ".join(f"{value / 10.0**exponent:z.{decimals}f}{suffix}" for value in values)


def length(value: float, unit: str | None) -> str:
    """In the metric unit that suits it, if `unit` is one of length."""
    if (size := units.metres(unit)) is None:
        return f"{_four_digits(value)} {(unit or '').strip()}".strip()
    best = ["pm", *(name for name, each in _LENGTHS.items() if value * size >= 0.9995 * each)][-1]
    return f"{_four_digits(value * size / _LENGTHS[best])} {best}" if value else f"0 {units.symbol(unit)}"


def _four_digits(value: float) -> str:
    return spell(float(f"{value:.4g}") if value < 1e4 else float(round(value)))


def duration(seconds: float, longest: float, step: float) -> str:
    """One of some times up to `longest` that are about `step` apart. All of them come out in one form."""
    if 0 < longest < 1:
        name, size = ("ms", 1e-3) if longest >= 1e-3 else ("µs", 1e-6)
        return f"{seconds / size:.{_decimals(step / size)}f} {name}"
    decimals = _decimals(step)
    if longest < 120:
        return f"{seconds:.{decimals}f} s"
    minutes, rest = divmod(round(abs(seconds), decimals), 60)
    end = f"{rest:0{3 + decimals if decimals else 2}.{decimals}f}"
    sign = "-" * (seconds < 0)
    return sign + (
        f"{minutes:.0f}:{end} min" if longest < 3600 else f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{end} h"
    )


def _decimals(step: float) -> int:
    """Enough for the step's first two digits, less its trailing zeros."""
    if not 0 < step < 10:
        return 0
    return len(f"{step:.{max(0, 1 - math.floor(math.log10(step)))}f}".partition(".")[2].rstrip("0"))


def parse(text: str) -> float:
    """A finite number. A decimal comma is taken too, unless it could as well separate thousands."""
    plain = text.strip().lower().replace("−", "-")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", plain):
        raise BigDataViewerError(
            f"'{text}' is unclear: write {plain.replace(',', '')} or {plain.replace(',', '.')}"
        )
    if not re.fullmatch(_NUMBER, plain := plain.replace(",", ".")):
        raise BigDataViewerError(f"'{text}' is not a number")
    if abs(value := float(plain)) > 1e300:
        raise BigDataViewerError(f"{text} is too large")
    return value


def parse_point(text: str) -> list[float]:
    """Two or three numbers between commas, spaces or semicolons, such as the coordinates that the viewer shows."""
    gaps = r"\s*;\s*" if ";" in text else r"\s*,\s*|\s+"
    parts = re.split(gaps, re.sub(r"[xyz]\s*[=:]\s*", "", text.lower()).strip(" ()[]"))
    if len(parts) not in (2, 3):
        raise BigDataViewerError(f"'{text}' is not x, y or x, y, z")
    return [parse(part) for part in parts]

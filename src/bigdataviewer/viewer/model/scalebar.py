"""The length and the label of the scale bar."""

import math

import numpy as np

from bigdataviewer.display.state import ViewerState

_PIXELS = 100
_EXPONENTS = {"nm": -9, "µm": -6, "mm": -3, "m": 0, "km": 3}
_SPELLINGS = {
    "nm": ("nm", "nanometer", "nanometre"),
    "µm": ("µm", "μm", "um", "micron", "micrometer", "micrometre"),
    "mm": ("mm", "millimeter", "millimetre"),
    "m": ("m", "meter", "metre"),
    "km": ("km", "kilometer", "kilometre"),
}


def scale_bar(state: ViewerState) -> tuple[float, str] | None:
    """A length of about 100 pixels and what it measures, if the current source is calibrated."""
    source = state.current.source
    if source.voxel_size_xyz is None or not source.is_present(state.timepoint):
        return None
    pixels_per_voxel = np.linalg.norm((state.transform @ state.current.to_global(state.timepoint))[:3, 0])
    if not (pixels_per_voxel > 0 and 0 < abs(source.voxel_size_xyz[0]) < math.inf):
        return None
    per_pixel = abs(source.voxel_size_xyz[0]) / float(pixels_per_voxel)
    decade = 10.0 ** math.floor(math.log10(_PIXELS * per_pixel))
    length = min((decade * m for m in (1, 2.5, 5, 7.5, 10)), key=lambda n: abs(n / per_pixel - _PIXELS))
    return length / per_pixel, _label(length, (source.unit or "").strip())


def _label(length: float, unit: str) -> str:
    for symbol, spellings in _SPELLINGS.items():
        if unit in spellings or (len(unit) > 2 and unit.lower().removesuffix("s") in spellings):
            metres = length * 10.0 ** _EXPONENTS[symbol]
            best = [name for name, power in _EXPONENTS.items() if metres >= 0.999 * 10.0**power] or ["nm"]
            return f"{metres / 10.0 ** _EXPONENTS[best[-1]]:g} {best[-1]}"
    return f"{length:g} {unit}".strip()

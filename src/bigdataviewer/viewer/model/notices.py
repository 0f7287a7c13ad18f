"""Messages that show for a while and fade."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal["status", "answer", "hint", "problem"]

_SECONDS: dict[Kind, tuple[float, float]] = {  # in full, then fading
    "status": (0.7, 0.8),
    "answer": (0.0, 0.5),
    "hint": (4.0, 0.5),
    "problem": (8.0, 0.8),
}
_MOST = 6


@dataclass(frozen=True)
class Notice:
    text: str
    kind: Kind
    began: float

    @property
    def fades_at(self) -> float:
        return self.began + _SECONDS[self.kind][0]

    def opacity(self, now: float) -> float:
        return min(1.0, max(0.0, 1 - (now - self.fades_at) / _SECONDS[self.kind][1]))


def with_notice(notices: list[Notice], new: Notice) -> list[Notice]:
    """Oldest first. A repeated message renews itself instead of stacking."""
    return [*(notice for notice in notices if notice.text != new.text), new][-_MOST:]

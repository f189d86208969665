"""Counts what a reader repaired or left out, for one warning for each cause."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from farfield.aliases import Json

_EXAMPLES = 5


@dataclass
class Notes:
    """For each cause a count and the first few names. `causes` holds JSON values only."""

    causes: Json = field(default_factory=dict)

    def add(self, cause: str, names: Iterable[str], count: int | None = None) -> None:
        """Count these objects or files under `cause`, each once unless `count` is given."""
        listed = list(names)
        count = len(listed) if count is None else count
        if count:
            known = self.causes.setdefault(cause, [0, []])
            known[0] += count
            known[1] = list(dict.fromkeys([*known[1], *listed]))[: _EXAMPLES + 1]

    def merge(self, causes: Json) -> None:
        for cause, (count, names) in causes.items():
            self.add(cause, names, count)

    def messages(self) -> list[str]:
        lines = []
        for cause, (count, names) in self.causes.items():
            shown = ", ".join(names[:_EXAMPLES]) + (", ..." if len(names) > _EXAMPLES else "")
            lines.append(f"{cause}: {count:,} ({shown})")
        return lines

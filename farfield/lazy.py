"""References to objects that are imported when first used."""

import pkgutil
from dataclasses import dataclass
from typing import Generic, TypeVar, cast

Target = TypeVar("Target")


@dataclass(frozen=True)
class Lazy(Generic[Target]):
    """An object named as entry points name them: `"package.module:attribute"`."""

    reference: str

    @property
    def module(self) -> str:
        return self.reference.partition(":")[0]

    def load(self) -> Target:
        return cast(Target, pkgutil.resolve_name(self.reference))

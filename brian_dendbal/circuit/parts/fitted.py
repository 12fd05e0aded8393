"""The values that a fit to plasticity experiments leaves with a scheme or a circuit, beside its constants."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...support.equality import same_fields
from ...support.errors import DendbalError
from ..parameters.parameters import RATES

OF_NETWORKS = (*RATES, "tau")  # The fitted values that are parameters of a network too.


@dataclass(frozen=True)
class Fitted:
    """Learning rates and fields of STDP protocols, by name.

    `replaced` has the values that each field was given in the measurements. A protocol that is given another keeps it.
    """

    values: Mapping[str, Any]
    replaced: Mapping[str, Sequence[Any]] = field(default_factory=dict)

    __eq__ = same_fields

    def __post_init__(self) -> None:
        are_mappings = isinstance(self.values, Mapping) and isinstance(self.replaced, Mapping)
        if not are_mappings or not all(isinstance(each, list | tuple) for each in self.replaced.values()):
            raise DendbalError("Fitted values must be given by name.")


def check_fitted(given: object) -> None:
    if not isinstance(given, Fitted | None):
        raise DendbalError("`fitted` is set by stdp.fit. Give None to drop its values.")

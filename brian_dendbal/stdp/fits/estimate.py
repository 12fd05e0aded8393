"""A model with its fitted values, which predicts any protocols and says how sure it is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from brian2 import Quantity
from tqdm import tqdm

from ...circuit.parameters.parameters import RATES
from ...circuit.parts.fitted import Fitted
from ...circuit.parts.parts import Rule
from ...support.equality import same
from ...support.errors import DendbalError, unknown
from ..protocols.measurements import Measurements, group_name
from ..protocols.not_given import is_given
from ..protocols.probed import (
    Network,
    as_network,
    protocol_values,
    takes_fitted,
    time_step,
    with_fitted_fields,
    with_values,
)
from ..protocols.protocol import Protocol
from .candidates import Candidates, Model
from .free import Groups
from .misses import SIDE_BY_SIDE, Misses, fastest_target, problem_of
from .resampling import RESAMPLES, refits
from .search import Solution

_ROUGH_NOISE = 0.1  # Rough shortcuts serve for resampling if they are off by less than this share of the noise.


@dataclass(frozen=True)
class Estimate:
    """What `fit` was given, and what it has found. Without free values there is no `solution`."""

    scheme: str | Network | Rule  # As the user gave it, like `dt`: their defaults depend on the protocols.
    dt: Quantity | None
    target: str | None
    shows_progress: bool
    fields: Mapping[str, Any]  # The fields of the protocols that the user has set.
    measured: Measurements  # With the protocols as they came.
    model: Model
    conditions: Sequence[Protocol]  # With the fields that are set.
    solution: Solution | None
    is_open: np.ndarray  # For each free value, whether the measurements do not constrain it.

    @property
    def best(self) -> np.ndarray:
        return self.solution.best.point if self.solution else np.zeros(0)

    def groups_for(self, count: int, given: Mapping[str, Any]) -> Groups:
        """The group of each of `count` protocols, in each column for which a value is free."""
        if strangers := given.keys() - self.measured.groups.keys():
            raise unknown("column of groups", min(strangers), self.measured.groups or ["none"])
        found = {}
        for name, column in {each.name: each.group[0] for each in self.model.free if each.group}.items():
            known = list(dict.fromkeys(self.measured.groups[column]))
            if column not in given:
                raise DendbalError(
                    f"{name} has a value for each {column}. Say which, as in {column}='{known[0]}', "
                    "to `predict` or `scheme_for`."
                )
            entries = given[column] if np.ndim(given[column]) else [given[column]] * count
            found[column] = [group_name(entry) for entry in entries]
            if len(entries) != count:
                raise DendbalError(f"Give one {column} for all protocols, or one for each.")
            if strangers := {*found[column]} - {*known}:
                raise unknown(column, min(strangers), known)
        return found

    def values_for(self, group: Mapping[str, Any]) -> dict[str, Any]:
        """The fitted values of one group, by their plain names."""
        groups, pairs = self.groups_for(1, group), zip(self.model.free, self.model.with_units(self.best), strict=True)
        return {each.name: value for each, value in pairs if each.applies(groups, 1)[0]}

    def scheme_for(self, group: Mapping[str, Any]) -> Network:
        """The scheme with all the values that were fitted or set."""
        network, fitted = self.model.network, self.values_for(group)
        constants = {name: fitted.get(name, value) for name, value in self.model.constants.items()}
        usual = protocol_values(replace(network, fitted=None), {})
        rates = {name: constants[name] for name in RATES if name in fitted or not same(constants[name], usual[name])}
        carried = self._carried(rates | {name: value for name, value in fitted.items() if name not in constants})
        return replace(with_values(network, constants), fitted=carried if carried.values else None)

    def _carried(self, values: Mapping[str, Any]) -> Fitted:
        """These values, those of an earlier fit, and the fields that the user has set."""
        earlier = self.model.network.fitted or Fitted({})
        values = {**earlier.values, **self.fields, **values}
        values.pop("voltage_offset", None)  # It belongs to the measured traces.
        replaced = {}
        for name in values.keys() - {*RATES}:
            replaced[name] = list(earlier.replaced.get(name, ()))
            for protocol in self.measured.protocols:
                value = getattr(protocol, name)
                if name != "evolve" and is_given(value) and not any(same(value, other) for other in replaced[name]):
                    replaced[name].append(value)
        if isinstance(values.get("evolve"), set | frozenset):  # A run file has no sets.
            values["evolve"] = sorted(values["evolve"])
        return Fitted(values, replaced)

    def with_measured_start(self, protocols: tuple[Protocol, ...]) -> tuple[Protocol, ...]:
        """Give the measurements' F to protocols that have none. A change is a share of F, so the two must agree."""
        starts = {protocol.F for protocol in self.measured.protocols}
        if all(is_given(protocol.F) for protocol in protocols) or "F" in self.fields:
            return protocols
        if len(starts) > 1:
            raise DendbalError("The measurements start from several F, so give each protocol to predict its own.")
        [start] = starts
        return tuple(each if is_given(each.F) else replace(each, F=start) for each in protocols)

    def candidates(self, protocols: Sequence[Protocol], groups: Groups) -> Candidates:
        """The fitted model in other protocols."""
        free, network = self.model.free, as_network(self.scheme, protocols)
        model = replace(self.model, network=network, dt=time_step(network, self.dt))
        fields = {each.name: each.start for each in free if each.is_field}
        carried = self._carried(fields)
        applies = np.array([each.applies(groups, len(protocols)) for each in free])
        for place, each in enumerate(free):
            if each.is_field:
                applies[place] &= [takes_fitted(protocol, each.name, carried) for protocol in protocols]
        return Candidates(model, with_fitted_fields(protocols, carried), applies, self.best)

    @cached_property
    def resampled(self) -> np.ndarray | None:
        """The points that fit copies of the measurements with new noise. None if nothing shows the noise."""
        data, solution = self.measured, self.solution
        if solution is None:
            return self.best[None]
        if np.isinf(solution.noise):
            return None
        applies = np.array([each.applies(data.groups, len(self.conditions)) for each in self.model.free])
        candidates, target = (
            Candidates(self.model, self.conditions, applies, self.best),
            self.target or fastest_target(),
        )
        problem = problem_of(self.model, data, candidates.single)
        count = candidates.points_for(RESAMPLES if target != "cpp_standalone" else 4 * SIDE_BY_SIDE, target)
        name = self.model.network.name
        bar = tqdm(desc=f"Resampling {name}", unit=" tries", delay=2, leave=False, disable=not self.shows_progress)
        with candidates.predicting(count, target) as predictor, bar:
            misses = Misses(predictor, data, lambda residuals: bar.update(len(residuals)))
            if misses.rough_error(self.best[None])[0] <= _ROUGH_NOISE * solution.noise:
                points = refits(problem, misses.rough, solution, self.is_open)
                if misses.rough_error(points)[0] <= _ROUGH_NOISE * solution.noise:
                    return points
            return refits(problem, misses.checked, solution, self.is_open)

    def changes(self, candidates: Candidates, points: np.ndarray) -> np.ndarray:
        """The changes for each point, as points x protocols."""
        with candidates.predicting(len(points), self.target) as predictor:
            return predictor.checked(points)

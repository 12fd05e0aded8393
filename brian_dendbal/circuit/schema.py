"""Which keys a run file has for each class of a description.

A sweep names its files by a hash of these keys and their values. So the lists below are frozen: a new field goes into
`if_set`, where it is left out while it has its default, and a renamed field keeps its key through `attributes`.
"""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any

from ..support.equality import same
from ..support.errors import DendbalError
from ..support.sparse import SparseArray
from .config import Config
from .parameters.parameters import Parameters
from .parameters.preparation import Preparation
from .parameters.reading import READING_DEFAULTS, Reading
from .parts.circuit import Circuit
from .parts.fitted import Fitted
from .parts.parts import Dendrite, Dendrites, Input, Neuron, Poisson, Population, Projection, Recorded, Rule
from .parts.schemes import Scheme


@dataclass(frozen=True)
class Record:
    """How the objects of one dataclass are stored."""

    tag: str  # The class's name in a file.
    kind: type
    always: str  # Keys, separated by spaces.
    if_set: str = ""
    never: str = ""  # Fields that are not stored.
    attributes: Mapping[str, str] = field(default_factory=dict)  # The field of each key that is spelt differently.

    @property
    def keys(self) -> list[str]:
        return [*self.always.split(), *self.if_set.split()]

    def attribute(self, key: str) -> str:
        return self.attributes.get(key, key)

    def stored(self, item: object) -> dict[str, Any]:
        """The values to store of an object, by key."""
        found = {key: getattr(item, self.attribute(key)) for key in self.keys}
        for key in self.if_set.split():
            if same(found[key], self._default(key)):
                del found[key]
        return found

    def restored(self, stored: Mapping[str, Any]) -> Any:
        """An object from its stored values. Its own checks see them as they would see a user's."""
        unknown_keys = sorted(stored.keys() - set(self.keys))
        if unknown_keys:
            raise DendbalError(f"a {self.tag} has no entry '{unknown_keys[0][:80]}'.")
        return self.kind(**{self.attribute(key): value for key, value in stored.items()})

    def _default(self, key: str) -> object:
        item = next(item for item in fields(self.kind) if item.name == self.attribute(key))
        return item.default if item.default_factory is MISSING else item.default_factory()


CONFIG = Record(
    "Config",
    Config,
    always="task scheme parameters form seed scale",
    if_set="schedule overrides",
    never="preparations given peers chosen arguments",  # `serial` stores the preparations.
)
PARAMETERS = Record(
    "Parameters",
    Parameters,
    always="""
        neurons dt tau delay rate du du_start eta_du eta_T eta_F eta_I eta_W eta_D F_from late_from late_factor_T
        late_factor_F late_factor_I late_factor_W late_factor_D random_start compartments grouping pruned prune_from
        prune_every eta_C images test_images test_every presentation fade window size p digits test_share shuffle
        variable axis header
    """,
    if_set="""
        prepare columns shape labels test_data test_labels start_spread snapshots radius smoothing one_spike_per_step
        trial_axis names quality skip_nan sampling_rate interval resample bin double_spikes silence
    """,
)
SCHEME = Record(
    "Scheme",
    Scheme,
    always="name feedforward dendritic somatic clustered neuron constants initial preset",
    if_set="dendrite input fitted",
)
NEURON = Record("Neuron", Neuron, "equations threshold reset refractory", if_set="method on_image")
# These can stand in several places, so they are stored with their tag under "@".
TAGGED = (
    NEURON,
    Record("Dendrite", Dendrite, "equations", if_set="compartments coupling"),
    Record("Rule", Rule, "equations on_pre on_post bounds constants", if_set="delivers pre_delay on_image"),
    Record("Input", Input, "name", if_set="prepare variable columns shape axis header"),
    Record("Poisson", Poisson, "rate tau name", if_set="input"),
    Record("Recorded", Recorded, "tau name input"),
    Record(
        "Population",
        Population,
        "name size neuron dendrite compartments rate tau du eta_T tied",
        if_set="one_spike_per_step",
    ),
    Record("Dendrites", Dendrites, "population", if_set="kind"),
    Record(
        "Projection",
        Projection,
        "source target rule name eta constants initial connect weight",
        if_set="clustered delay same_input",
    ),
    Record("Circuit", Circuit, "name projections decode constants initial preset", if_set="local_decoders fitted"),
    Record("Fitted", Fitted, "values replaced"),
    Record("SparseArray", SparseArray, "shape indices values"),
    Record(
        "Preparation",
        Preparation,
        "steps shape offset spread limit mixing gain size headings description",
        if_set="units rate reading",
    ),
    Record("Reading", Reading, "", if_set=" ".join(READING_DEFAULTS)),
)

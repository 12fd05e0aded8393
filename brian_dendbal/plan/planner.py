"""From a configuration to a plan: settle each part's sizes and values, check its strings, and choose its form."""

from dataclasses import replace

from ..circuit.config import Config
from ..circuit.parameters.parameters import RATES
from ..circuit.parts.circuit import Shapes
from ..circuit.parts.schemes import as_circuit
from ..circuit.parts.state_keys import State, StateKeys
from ..circuit.precedence import Settings
from ..support.errors import explained
from .doubts import notice_strings
from .form.eligibility import choose_forms
from .form.tracked import with_tracked_weights
from .own_values import Values, split_functions
from .parts.checks import check_circuit, check_plan
from .parts.memory import check_fits
from .parts.plan import Plan
from .parts.wiring import wired
from .populations import PopulationPlanner, UsersInput
from .projections import ProjectionPlanner
from .stability import check_integration
from .state.pruned_start import with_summed_starts


def make_plan(
    config: Config, shape: Shapes | tuple[int, ...], source: UsersInput | None = None, state: State | None = None
) -> Plan:
    """The plan of a configuration for images of this shape, or of one for each input. `source` takes their place.

    The masks in a trained `state` take the place of each `connect`.
    """
    shapes = config.input_shapes(shape) if isinstance(shape, tuple) else shape
    with explained(f"scheme '{config.scheme.name}'"):
        config.check_inputs(shapes)
        plan = plan_circuit(config.settings.for_inputs(shapes), config.state_keys(shapes), shapes, source)
        plan = wired(replace(plan, seed=config.seed), state)
        check_integration(plan)
        check_fits(plan)
        if config.parameters.pruned and state is None:
            plan = with_summed_starts(plan, as_circuit(config.scheme))
        return with_tracked_weights(choose_forms(plan, config.form))


def unchecked_plan(config: Config, shapes: Shapes) -> Plan:
    """The plan of a network that is not to run, such as one to start from. It need not fit, nor have its functions."""
    with explained(f"scheme '{config.scheme.name}'"):
        return replace(_plan(config.settings.for_inputs(shapes), config.state_keys(shapes), shapes), seed=config.seed)


def with_named_times(plan: Plan, config: Config) -> Plan:
    """The stepwise plan with dt and tau by name in its code, so that they can be changed in an exported script."""
    named = _plan(config.settings.for_inputs(plan.shapes), plan.keys, plan.shapes, names_times=True)
    return replace(plan, populations=named.populations, projections=named.projections)


def plan_circuit(settings: Settings, keys: StateKeys, shapes: Shapes, source: UsersInput | None = None) -> Plan:
    """The checked plan of a circuit, with all projections stepwise. Training and STDP protocols both start here."""
    check_circuit(settings.circuit)
    plan = _plan(settings, keys, shapes, source)
    check_fits(plan)
    check_plan(plan)
    notice_strings(plan)
    return plan


def _plan(
    settings: Settings, keys: StateKeys, shapes: Shapes, source: UsersInput | None = None, names_times: bool = False
) -> Plan:
    """Plan the populations and then the projections, and collect the values that they read."""
    values = Values(settings)
    populations = PopulationPlanner(values, shapes, names_times).populations(source)
    projections = ProjectionPlanner(values, shapes, populations).projections()
    numbers, functions = split_functions(values.controlled)
    plan = Plan(
        circuit=settings.circuit,
        parameters=settings.parameters,
        populations=tuple(populations.values()),
        projections=projections,
        values=numbers,
        namespace={**values.compiled_in, **functions},
        schedules=values.schedules(),
        rates=frozenset(name for name, (_, general) in values.origins.items() if general in RATES),
        keys=keys,
        shapes=shapes,
        fixed=values.fixed,
    )
    return replace(plan, uses=tuple(values.uses(plan)))

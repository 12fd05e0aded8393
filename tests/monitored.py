"""What `record` gives, against Brian2's monitors on a network into which each perturbation is written by hand."""

import dataclasses
from unittest import mock

import brian2 as b2
import numpy as np
import scipy.sparse
from exported import in_shape

import brian_dendbal as db
from brian_dendbal.plan.parts import wiring
from brian_dendbal.plan.planner import make_plan
from brian_dendbal.runs.experiments.probes import places_of

PERTURBATIONS = ["stimulate", "silence", "scale", "constant"]


def source_of(rows, interval, dt, name):
    """A group whose x runs through the rows."""
    group = b2.NeuronGroup(
        rows.shape[1], "x : 1", dt=dt, name=name, namespace={"rows": b2.TimedArray(rows, dt=interval)}
    )
    group.run_regularly("x = rows(t, i)", when="before_start")
    return group


def with_stimulation(circuit, plan, count, rng):
    """Returns the circuit with a group that drives each target, the groups, and the same as `record` takes it."""
    parameters, projections, stimulate = plan.parameters, [], {}
    for population in (each for each in circuit.populations if not each.tied):
        planned = plan.population(population.name)
        for kind in ["", *population.kinds]:
            is_timed, width = rng.random() < 0.5, planned.dendrites[kind].compartments if kind else 1
            interval = 7 * parameters.dt if is_timed else parameters.presentation
            rows, weights = rng.uniform(-0.1, 0.1, (6 if is_timed else count, width)), rng.random((planned.size, width))
            group = source_of(rows, interval, parameters.dt, f"source_{len(projections)}")
            existing = plan.wiring.get(population[kind].name) if kind else None
            connect = (
                None
                if existing is None
                else scipy.sparse.csr_array(in_shape(np.ones(len(existing)), weights.shape, existing))
            )
            target = population[kind] if kind else population
            projections.append(db.Projection(group, target, "F : 1", initial=weights, connect=connect))
            offsets = (rows[:, None] * weights)[..., slice(None) if kind else 0]
            timed = b2.TimedArray(offsets.reshape(len(rows), -1), dt=interval)
            stimulate[f"{population.name}.{kind}".rstrip(".")] = timed if is_timed else offsets
    changed = dataclasses.replace(circuit, projections=[*circuit.projections, *projections])
    return changed, [projection.source for projection in projections], stimulate


def compare(config, images, learn, kinds, seed):
    rng, circuit = np.random.default_rng(seed), config.circuit
    stacks = images if isinstance(images, dict) else {circuit.inputs[0]: images}
    plan, count = make_plan(config, {x: y.shape[1:] for x, y in stacks.items()}), len(next(iter(stacks.values())))
    given, groups, main = {}, [], circuit.main_population
    if "constant" in kinds:
        given["tau_fast"] = 5 * b2.ms
        circuit = dataclasses.replace(circuit, constants={**circuit.constants, **given})
    if "silence" in kinds:
        given["silence"] = {main.name: [1]}
        neuron = dataclasses.replace(main.neuron, threshold=f"({main.neuron.threshold}) and i != 1")
        circuit = circuit.with_population(dataclasses.replace(main, neuron=neuron))
    if "stimulate" in kinds:
        circuit, groups, given["stimulate"] = with_stimulation(circuit, plan, count, rng)
    # Windowed weights lag behind stepwise ones, so a recording of their learning is compared with its own form.
    form, parameters = config.form if learn else "stepwise", dataclasses.replace(config.parameters, radius=None)
    # For same_input, the stimulating groups would count as an input that all neurons share.
    shared = {x.name: wiring._sharing(plan, x) for x in plan.projections if x.same_input and x.weight == "W"}
    with mock.patch.object(wiring, "_sharing", lambda _, projection: shared[projection.name]):
        model = db.build(dataclasses.replace(config, scheme=circuit, parameters=parameters), images, form=form)
    model.control.learning = learn
    unbounded = [each for each in config.circuit.projections if each.rule.bounds == (None, None)]
    for projection in unbounded[:1] if "scale" in kinds else ():
        given["scale"] = {projection.name: 0.7}
        getattr(model[projection.name], projection.weight)[:] *= 0.7

    places = places_of(plan)
    names = [
        (key, name)
        for key, place in places.items()
        for name in place.units.keys() - place.event_driven
        if len(model[place.part])
    ]
    # A built network keeps a kind's summed output only if its strings read it.
    outputs = [(key, name) for key, name in names if name not in model[places[key].part].variables]
    monitors = {}
    for key, name in sorted({*names} - {*outputs}):
        group = model[places[key].part]
        when = "start" if isinstance(group, b2.Synapses) else "before_thresholds"
        watched, variable = name, group.variables[name]
        if isinstance(group, b2.Synapses) and hasattr(variable, "expr"):  # Brian2 can monitor only a copy of it.
            watched = f"copy_of_{name}"
            group.variables.add_array(watched, len(group), variable.dim)
            group.run_regularly(f"{watched} = {name}", when="start", order=-1)
        monitors[key, name] = b2.StateMonitor(group, watched, record=True, when=when)
    spikes = {each.name: b2.SpikeMonitor(model[each.name]) for each in circuit.populations if each.is_spiking}
    model.network.add(*groups, *monitors.values(), spikes)
    model.network.run(count * plan.parameters.presentation, namespace={})

    variables = sorted(f"{key}.{name}" for key, name in names)
    recording = db.record(config, images, variables, trials=2, settle=0 * b2.ms, learn=learn, **given)
    for key, kind in outputs:
        summed = recording[f"{key}.{kind}.output"].sum(axis=-1)
        np.testing.assert_allclose(recording[f"{key}.{kind}"], summed, rtol=0, atol=1e-9, err_msg=kind)
    for name, monitor in spikes.items():
        fired = recording.spikes(name)
        np.testing.assert_array_equal(fired.neuron[fired.trial == 1], monitor.i[:], err_msg=name)
        np.testing.assert_allclose(fired.t[fired.trial == 1], monitor.t[:], err_msg=name)
    for (key, name), monitor in monitors.items():
        variable = monitor.variables[monitor.record_variables[0]]
        found, wanted = recording[f"{key}.{name}"], variable.get_value()
        assert b2.have_same_dimensions(found, variable.dim) and found.shape[2:] == places[key].shape
        wanted = np.moveaxis(
            in_shape(np.asarray(wanted, dtype=float).T, places[key].shape, places[key].existing), -1, 0
        )
        for trial in np.asarray(found, dtype=float):
            np.testing.assert_allclose(
                trial, wanted, rtol=0, atol=1e-12 + 1e-7 * np.abs(wanted).max(), err_msg=f"{key}.{name}"
            )

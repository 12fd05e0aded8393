"""Rules, neurons, dendrites and circuits from a small grammar. Their spikes are forced or free of noise.

Learning rates are so low that holding a weight changes nothing that shows. What is fast has no learning rate.
`hidden_gains.py` has the models with realistic rates.

Each function takes `pick`, which returns one of the options that it is given. `model(n)` seeds it with n, so a model's
number is all that is needed to see a failure again.
"""

import random
import re
from dataclasses import replace

import brian2 as b2
import numpy as np
import pytest
import scipy.sparse
from brian2 import Hz, ms, mV, second

import brian_dendbal as db

INPUTS, NEURONS, STEPS, IMAGES = 4, 3, 20, 3
SETTINGS = dict(neurons=NEURONS, images=IMAGES, test_images=1, presentation=STEPS * ms)
RATES = {f"eta_{name}": 1e-9 / ms for name in "FIWD"}


@b2.implementation("cpp", "double squash(double x) { return x/(1 + x*x); }")
@b2.check_units(x=1, result=1)
def squash(x):
    return x / (1 + x * x)


def constants(seed):
    rng = np.random.default_rng(seed)
    chances = np.full((STEPS * IMAGES, NEURONS), 0.15)
    chances[10:18, 0] = chances[32:40, 1] = 0.9  # Two bursts, which take the traces far beyond 1.
    return dict(
        tau_fast=4 * ms,
        tau_pre=7 * ms,
        tau_slow=500 * second,
        gain_soma=0.6 * mV,
        curvature=0.01 / ms**2,
        step_size=1e-8,
        squash=squash,
        reward=b2.TimedArray(rng.uniform(-1, 1, 100), dt=8 * ms),
        forced=b2.TimedArray(1.0 * (rng.random(chances.shape) < chances), dt=1 * ms),
    )


# The variables that hold a time, each with the time that a value of 1 stands for. None stands for one step.
STORED_TIMES = {"fired": second, "last": second, "stamp": ms, "tick": None, "previous": second, "mark": second}
# Ways for a rule to store a time or an interval: its lines, its statements at a spike, and a number that reads them.
_CLOCKS = [
    ("last : second", "last = t", "exp(-(t - last)/tau_pre)"),
    ("stamp : 1", "stamp = t/ms + 2", "tanh((t/ms - stamp)/9)"),
    ("tick : integer", "tick = t_in_timesteps", "tanh((t_in_timesteps - tick)*dt/tau_pre)"),
    ("last : second\ngap : second", "gap = t - last\nlast = t", "tanh(gap/tau_pre)"),
    ("last : second\nprevious : second", "previous = last\nlast = t", "exp(-(t - previous)/tau_pre)"),
    ("sample : 1", "sample = sin(t/(5*ms))", "sample"),
]
_LAST_SPIKE = ("previous : second\ngap : second", "previous = lastspike_j\ngap = t - lastspike_j", "tanh(gap/tau_pre)")
_NUMBERS = ["0.7", "-0.4", "gain_soma/mV", "curvature*tau_fast*tau"]
_TIMES = ["sin(t/(5*ms))", "int(t < 25.5*ms)", "reward(t)"]
# Each of these is zero at round values, and open at others that a run meets. {0} is a trace, and {1} the weight.
_GATES = ["int({0} > 1.313)", "int(u > 0.113 and {0} > 0.713)", "int(t > 12.5*ms)*int(t < 44.5*ms)*{0}"]
_THRESHOLDS = ["clip({0} - 1.2, 0, 2)", "1/(1 + exp(-20*({0} - 2)))", "exp(-((abs(u) - 0.2)/0.05)**2)"]
_RHYTHMS = ["sin(2*pi*40*Hz*t)**2", "clip(sin(2*pi*25*Hz*t), 0, 1)", "(1 - cos(2*pi*t/(20*ms)))/2"]
_SOFT_WALLS = ["exp(-(({1} - 0.1)/0.1)**2)", "clip(0.35 - abs({1}), 0, 1)", "1/(1 + exp(60*(abs({1}) - 0.3)))"]
_UNARY = ["tanh({})", "clip({}, -0.2, 0.8)", "abs({})", "exp(-({})**2)", "int({} > 0.313)", "squash({})", "({})**2"]
# The divisor is never a whole number, on which Brian2's own Euler step can stop on the numpy target.
_BINARY = ["({} + {})", "({} - {})", "{}*{}", "{}*{}", "{}/(1.5 + abs({}))"]
# Ways to spell that the variable {0} follows {1} with the time constant {2}.
_FOLLOWING = [
    "d{0}/dt = ({1} - {0})/{2} : 1",
    "d{0}/dt = {1}/{2} - {0}_leak : 1\n{0}_leak = {0}/{2} : Hz",
    "d{0}/dt = ({1} - {0})/({0}_span*{2}) : 1\n{0}_span : 1",
    "d{0}/dt = ({1} - {0}*abs({0}))/{2} : 1",
    "d{0}/dt = {3}*(1 - {0})/{2} : 1",
    "d{0}/dt = {1}/{2} : 1",
]
# Ways for the variable {0} to filter the signal {1}, which cover each row of the manual's table of integration methods.
_FILTERS = [
    "d{0}/dt = ({1} - {0})/tau_fast : 1",
    "d{0}/dt = ({0}_in - {0})/tau_fast : 1\nd{0}_in/dt = ({1} - {0}_in)/tau_fast : 1",  # Equal time constants.
    "d{0}/dt = ({1} - {0} - 3*{0}_back)/tau_fast : 1\nd{0}_back/dt = ({0} - {0}_back)/tau_pre : 1",  # It rings.
    "d{0}/dt = ({0}_open*(1 - {0}) - {0})/tau_pre : 1\nd{0}_open/dt = (tanh({1})**2 - {0}_open)/tau_fast : 1",
    "d{0}/dt = ({1} - {0} - 0.1*int({0} > 0.113))/tau_fast : 1",
]


def expressions(pick, names, depth=2):
    kind = pick(["name", "binary", "binary", "binary", "unary", "other"] if depth else ["name"] * 5 + ["other"])
    if kind in ("name", "other"):
        return f"({pick(names if kind == 'name' else _NUMBERS + _TIMES)})"
    form = pick(_UNARY if kind == "unary" else _BINARY)
    return "(" + form.format(*(expressions(pick, names, depth - 1) for _ in range(form.count("{}")))) + ")"


def rules(pick, weight, start, spiking, local=(), may_scale=False, has_lastspike=False):
    """Returns a rule and the start of its own variables. `start` has the weights, near which the bounds lie."""
    source = {"F": "x_i", "W": "z_k"}[weight]
    names, lines, initial = [source, "z_j", "u", "drive", "feedback", weight, *local], [], {}
    names += pick([[]] * 4 + [["voltage/(70*mV)"] * 2, ["late(z_j, 2*ms)", f"late({source}, 5*ms)"]])
    if pick([False] * 7 + [True]):
        # A weight that only rises, or only falls, meets its bound at the same value whenever that is applied.
        sign, bounds = pick([("", (None, float(start.max()) + 1e-9)), ("-", (float(start.min()) - 1e-9, None))])
        return db.Rule(f"d{weight}/dt = {sign}eta_{weight}*{source}*(1 + z_j) : 1", bounds=bounds), initial
    if pick([False] * 4 + [True]):
        # A fast rule with a gate, and with nothing else that would keep it from being held.
        gate = pick(_RHYTHMS + _THRESHOLDS + _GATES + _SOFT_WALLS).format("z_j", weight)
        return f"d{weight}/dt = {gate}*(0.3*tanh(z_j) - {weight})/tau_pre : 1", initial
    if pick([False, True]):
        lines.append(f"part = {expressions(pick, names, 1)}*mV : volt{pick(['', ' (constant over dt)'])}")
        names.append("part/mV")
    if pick([False, False, True]):
        own, tau = pick(["E", "I", "pre", "order"]), pick(["tau_fast", "tau_pre", "(6*dt)", "tau_slow"])
        target = pick([source, "z_j", f"tanh({expressions(pick, names, 1)})"])
        lines.append(pick(_FOLLOWING).format(own, target, tau, f"{source}/4"))
        initial |= {f"{own}_span": 1.5} if "_span" in lines[-1] else {}
        # From zero, a slow variable would lag by a third of its tiny course, and a weight that reads it by as much.
        initial |= {own: 0.3} if tau == "tau_slow" else {}
        names += [own, own]
    kind = pick(["slow"] * 7 + ["fast"] * 2 + ["spikes"] * 3)
    change = f"{pick([source, source, 'z_j', '1'])}*{expressions(pick, names)}"
    gate = "1"
    if pick([False, True] if kind == "slow" else [False, True, True, True]):
        gates = pick([_GATES, _THRESHOLDS, _RHYTHMS, _SOFT_WALLS])
        gate = pick(gates).format("z_j", weight)
    if kind == "spikes":
        flag = pick(["event-driven", "clock-driven"])
        lines += [f"{weight} : 1", f"dr/dt = -r/tau_pre : 1 ({flag})", "pairs : integer"]
        blocks = dict(on_post=f"{weight} += step_size*{gate}*(r + {change})\nr += 1; pairs += 1")
        if pick([False, True]):
            declared, storing, reading = pick(_CLOCKS + [_LAST_SPIKE] * 3 * has_lastspike)
            lines.append(declared)
            blocks["on_post"] += f"\n{weight} += step_size*{reading}\n{storing}"
        blocks |= dict(on_pre=f"{weight} = {weight} - step_size*r\nr = 0.5*r + 0.2") if spiking else {}
        if may_scale and pick([False, True]):
            lines.append(f"dspent/dt = -spent/tau_pre : 1 ({flag})")
            blocks |= dict(delivers="1 - spent", on_pre=f"{blocks['on_pre']}\nspent += 0.4*(1 - spent)")
        elif spiking:
            blocks["pre_delay"] = pick([None, 2 * ms, 13 * ms])
        return db.Rule("\n".join(lines), **blocks), initial
    if kind == "slow":
        rate = f"eta_{weight}*{gate}*{change}"
    else:
        rate = f"{gate}*(0.3*tanh({pick([change, 'z_j'])}) - {weight})/tau_pre"
    return "\n".join([f"d{weight}/dt = {rate} : 1", *lines]), initial


def neurons(pick, kinds=()):
    names = ["u", "z", "drive", "feedback", "T", *kinds, *kinds]
    threshold = pick(["forced(t, i) > 0"] * 2 + [f"{name} - 0.3*z > 0.137" for name in ("u", *kinds[:1])])
    lines, reset = [], []
    if pick([False, True]):
        lines.append(f"seen = {expressions(pick, names, 1)} : 1{pick(['', ' (constant over dt)'])}")
        lines.append(f"dv/dt = (tanh({expressions(pick, [*names, 'seen'], 1)})*mV - v)/tau_fast : volt")
        lines += ["total : 1", "count : integer", "odd : boolean"]
        reset += [f"total += {expressions(pick, [*names, 'seen', 'v/mV'], 1)}", "count += 1", "odd = not odd"]
        reset += pick([[], [], [], ["z = 0.5*z"]])
    method = pick([None, None, "euler", "rk4"]) if lines else None
    refractory = pick([None, None, 3 * ms])
    if pick([False, False, True]):
        lines.append(pick(_FILTERS).format("level", "u") + pick(["", " (unless refractory)"] if refractory else [""]))
    if pick([False, False, True]):
        lines += ["fired : second", "pause : second"]
        reset += ["pause = t - fired", "fired = t"]
        threshold += " and t - fired > 1.7*ms"
    return db.Neuron("\n".join(lines), threshold, "\n".join(reset), refractory, method)


def signals_of(neuron, kinds):
    """What rules and dendrites may read of a neuron, beside z_j."""
    names = ["u_j", "T_j", "feedback_j", *(f"{kind}_j" for kind in kinds)]
    names += ["v_j/mV", "seen_j", "tanh(count_j)", "int(odd_j)"] if "seen" in neuron.equations else []
    names += ["level_j"] if "level" in neuron.equations else []
    return names + (["int(not_refractory_j)"] if neuron.refractory else [])


def dendrites(pick, of_neuron=(), compartments=None):
    """Returns a dendrite and the names that it offers to rules."""
    signals = ["drive", "feedback", "z_j", *of_neuron]
    leak = pick(_FILTERS[:1] * 2 + _FILTERS).format("m", "(drive + feedback)") + "\nu = m : 1"
    calcium = f"dcalcium/dt = (tanh({expressions(pick, signals, 1)}) - calcium)/tau_pre : 1"
    output = f"output = tanh({expressions(pick, ['u', *signals], 1)}) : 1"
    chosen = [line for line in (leak, calcium, output) if pick([False, False, True])]
    return db.Dendrite("\n".join(chosen), compartments), ["calcium"] * (calcium in chosen)


def _start(rng, weight, shape):
    return rng.uniform(0.05, 0.3, shape) * (1 if weight == "F" else -0.5)


def _poisson(pick, pixels=None):
    """With pixels of 0 and 1 and no fading, it fires at every step or at none. Or it fires recorded spikes."""
    if pixels and pick([False] * 3 + [True]):
        return db.Recorded(tau=pick([None, 3 * ms]), input=pixels)
    if pick([False] * 3 + [True]):
        return db.Poisson(999.9999999 * Hz, tau=pick([None, 3 * ms]), input=pixels)


def _settings(pick, poisson):
    options = dict(
        window=[20 * ms, 7 * ms], delay=[None, None, 3 * ms], fade=[0 * ms] if poisson else [6 * ms, 20 * ms]
    )
    return {name: pick(values) for name, values in options.items()}


def _silence(seed):
    return {"silence": [1]} if seed % 6 == 0 else {}


def schemes(pick):
    """Returns a scheme and settings."""
    seed = pick(range(1000))
    rng, kind = np.random.default_rng(seed), pick(["dendritic"] * 5 + ["somatic"] * 4 + ["tied"])
    parts, initial = dict(neuron=neurons(pick), feedforward=None), {"D": _start(rng, "F", (INPUTS, NEURONS))}
    if kind != "tied":
        parts["dendrite"], local = dendrites(pick) if kind == "dendritic" else (None, [])
        parts["input"] = _poisson(pick)
        initial["F"] = _start(rng, "F", (NEURONS, INPUTS))
        initial["W"] = _start(rng, "W", (NEURONS, INPUTS, NEURONS) if kind == "dendritic" else (NEURONS, NEURONS))
        for part, weight, spiking in (("feedforward", "F", bool(parts["input"])), (kind, "W", True)):
            parts[part], own = rules(pick, weight, initial[weight], spiking, local)
            initial |= own
    scheme = db.Scheme(name="generated", constants=constants(seed), initial=initial, **parts)
    radius = pick([None, None, 0]) if kind != "tied" else None
    is_limited = pick([False] * 4 + [True])
    return scheme, _settings(pick, parts.get("input")) | {
        "radius": radius,
        "one_spike_per_step": is_limited,
    } | _silence(seed)


def task_of(scheme):
    """The task with its settings, and its data. Named inputs get patterns of 0 and 1."""
    names = getattr(scheme, "inputs", [db.INPUT])
    if db.INPUT in names:
        return dict(task="bars", size=2), None
    rng = np.random.default_rng(0)
    chosen_from_data = dict(dt=1 * ms, du=0.1, du_start=1, eta_T=1e-2)
    data = {name: rng.integers(0, 2, (12, INPUTS)) for name in names}
    for name in scheme.recorded_inputs:
        steps, units = np.nonzero(rng.random((12 * STEPS, INPUTS)) < 0.2)
        data[name] = (units, steps * ms)
    return dict(task="custom", prepare="none", **chosen_from_data), data


def arguments_of(scheme, settings):
    """The arguments of `configure` for a model, and its data."""
    task, data = task_of(scheme)
    return {"scheme": scheme, **task, **SETTINGS, **RATES, **settings}, data


def populations(pick, name, size):
    """Returns a population, and each of its targets with the names that a rule may read there."""
    kinds = pick([(), ("dendrites",), ("basal", "apical")])
    neuron = neurons(pick, kinds)
    # Half of the populations read nothing of the soma, which keeps the simulator's shortcuts in play.
    signals = [pick(signals_of(neuron, kinds)) for _ in range(pick([0, 0, 1, 3]))]
    drawn = {kind: dendrites(pick, signals, 1 if kind == "apical" else None) for kind in kinds}
    dendrite = {kind: dendrite for kind, (dendrite, _) in drawn.items()}
    own = dict(tau=pick([None, 4 * ms]), one_spike_per_step=pick([False, False, True]))
    own |= dict(dendrite=dendrite.get("dendrites", dendrite), compartments=2) if kinds else {}
    population = db.Population(name, size, neuron=neuron, **own)
    on_dendrites = [(population[kind], [*local, *signals]) for kind, (_, local) in drawn.items()]
    return population, [(population, signals), *on_dendrites * 2]


def masks(pick, shape):
    """A `connect` for targets x sources in any of its forms. Each has the synapse from source 1 to target 0."""
    present = np.random.default_rng(pick(range(1000))).random(shape) < 0.6
    present[0, 1] = True
    conditions = ["i != j", "i > j or j == 1", "abs(i - j) < 2 and not i + j == 2", "rand() < 0.6 or i - j == 1"]
    sparse = [scipy.sparse.csr_array(present), scipy.sparse.coo_matrix(1.0 * present), scipy.sparse.csc_array(present)]
    return pick(pick([conditions, conditions, [present, present.tolist()], sparse]))


def circuits(pick):
    """Returns a circuit of two populations and one or two inputs, and settings."""
    seed = pick(range(1000))
    rng, inputs = np.random.default_rng(seed), pick([[db.INPUT], [db.Input("left"), db.Input("right")]])
    poisson = _poisson(pick, None if db.INPUT in inputs else inputs[-1])
    (first, near), (other, far) = populations(pick, "first", NEURONS), populations(pick, "other", 2)
    wiring = [(poisson or inputs[0], pick(near), "F"), (pick([first, inputs[-1]]), pick(far), "F")]
    wiring += [(pick([first, other]), pick(near + far), pick("WWF")) for _ in range(pick([1, 2, 3]))]
    wiring += [(first, wiring[0][1], "W")] * pick([0, 1])  # As in the paper.
    projections = []
    for source, (target, local), weight in wiring:
        population, spiking = getattr(target, "population", target), source not in inputs
        shape = (population.size, getattr(source, "size", INPUTS))
        middle = (1 if target.kind == "apical" else 2,) if target is not population and weight == "W" else ()
        start = _start(rng, weight, (shape[0], *middle, shape[1]))
        is_plain = spiking and "z =" not in getattr(getattr(source, "neuron", None), "reset", "")
        rule, initial = rules(pick, weight, start, spiking, local, is_plain, bool(population.neuron.refractory))
        options = dict(connect=pick([None, masks(pick, shape)]), initial={weight: start, **initial})
        if weight == "W" and source is first and target in (first, wiring[0][1][0]):
            options["same_input"] = pick([False, True])
        if is_plain:
            options["delay"] = pick([None, None, None, 1 * ms, 4 * ms, rng.integers(1, 5, shape) * ms])
        projections.append(db.Projection(source, target, rule, name=f"p{len(projections)}", **options))
    shared = {inputs[0]: [first, other]} | ({inputs[1]: [other]} if inputs[1:] else {})
    decode = pick([{inputs[0]: [first]}, shared, shared, None])
    start = {"first.T": "0.3*rand()", "other.T": "0.1 + 0.05*i"} | ({"D": "0.05 + 0.25*rand()"} if decode else {})
    options = dict(constants=constants(seed), initial=start, local_decoders=bool(decode) and pick([False, True]))
    circuit = db.Circuit("generated", projections, decode=decode, **options)
    return circuit, _settings(pick, poisson) | _silence(seed)


def _open_to_synapses(pick, population):
    """The population with variables for jumps and sums, and perhaps with on_image, own values and a coupling."""
    neuron, size = population.neuron, population.size
    gate = pick(["", " (unless refractory)"]) if neuron.refractory else ""
    added = f"dkick/dt = (gap - kick)/tau_pre : 1{gate}\ngap : 1\nmark : second\nimages : 1\ncharge = kick*mV : volt"
    neuron = replace(
        neuron,
        equations=f"{neuron.equations}\n{added}",
        threshold=pick([neuron.threshold, f"({neuron.threshold}) or kick > 0.413"]),
        reset=f"{neuron.reset}\nkick -= 0.3\nmark = t",
        on_image=pick(["", "images += 1 + kick\nkick = 0.1", "T += 0.01*z\nimages = u"]),
    )
    own = pick([{}, {}, {"rate": (10 + 20 * np.arange(size)) * Hz}, {"tau": (3 + 4 * np.arange(size)) * ms}])
    if population.one_spike_per_step:
        own["one_spike_per_step"] = pick([True, "kick + 0.01*z"])
    kinds = {}
    for kind, dendrite in population.kinds.items():
        links = np.triu(np.random.default_rng(pick(range(100))).uniform(0, 3, (pick([2, 3]),) * 2), 1)
        equations = f"{dendrite.equations}\ndbump/dt = (load - bump)/tau_pre : 1\nload : 1"
        kinds[kind] = replace(dendrite, equations=equations)
        if kind != "apical" and pick([False, True]):
            kinds[kind] = db.Dendrite(
                equations.replace("(drive + feedback)", "(drive + feedback + axial)"), None, links + links.T
            )
    return replace(population, neuron=neuron, dendrite=kinds.get("dendrites", kinds), **own)


def _brians_rule(pick, of_source, on_dendrites, has_spikes, may_sum):
    """A rule without F or W, which makes the target jump or sums into it. Returns it and its start values."""
    jumping, summed = ("bump", "load") if on_dendrites else ("kick", "gap")
    unit, number = pick([("1", "w"), ("volt", "w/mV")])
    scale = "*mV" if unit == "volt" else ""
    names = [*of_source, "u_post", "drive_post", number]
    lines, blocks = [f"w : {unit}"], {}
    if pick([False, True]):
        change = expressions(pick, [*names, f"{jumping}_post"], 1)
        lines = [f"dw/dt = (0.2*tanh({change}){scale} - w)/(8*tau_pre) : {unit}"]
    if has_spikes and not (may_sum and pick([False, True])):
        # Brian2 leaves open whether one synapse sees another's jump in the same step, so these read no such variable.
        factor = pick(["1", f"tanh({pick([x for x in names if not re.search('kick|charge|level|seen', x)])})"])
        blocks["on_pre"] = f"{jumping}_post += {number}*{factor}"
    else:
        lines.append(
            f"{summed}_post = {number}*tanh({expressions(pick, [*of_source, f'{jumping}_post'], 1)}) : 1 (summed)"
        )
    if pick([False, True]):
        blocks["on_post"] = f"w += 0.02*tanh({expressions(pick, [*names, f'{jumping}_post'], 1)}){scale}"
    if pick([False, True]):
        blocks["on_image"] = f"w -= 0.05*tanh({expressions(pick, [*names, 'z_j'], 1)}){scale}"
    bounds = pick([(None, None), (0, 0.26 * (mV if scale else 1))])
    return db.Rule("\n".join(lines), bounds=bounds, **blocks), f"(0.05 + 0.2*rand()){scale}"


def circuits_in_brians_language(pick):
    """Returns a circuit with jumps, summed variables, a unit that does not spike, and on_image, and its settings."""
    seed = pick(range(1000))
    first, other = (_open_to_synapses(pick, populations(pick, *x)[0]) for x in (("first", NEURONS), ("other", 2)))
    unit = db.Neuron("dr/dt = (tanh(u + gap) - r)/tau_fast : 1\ngap : 1\nx = r**2 : 1", threshold=None)
    rates = db.Population("rates", 2, neuron=unit)
    near = [first, *(first[kind] for kind in first.kinds)]
    places = [*near, other, *(other[kind] for kind in other.kinds)]
    hebbian = pick(["dF/dt = eta_F*z_j*(x_i + u) : 1", db.Rule("F : 1", on_image="F += 0.01*kick_j*(x_i - F)")])
    balance = pick(["dW/dt = -eta_W*z_k*u : 1", "dW/dt = -eta_W*z_pre*u_post*tau/ms : 1", "dW/dt = eta_W*kick_pre : 1"])
    projections = [
        db.Projection(db.INPUT, near[-len(first.kinds)], hebbian, name="p0", initial="0.3*rand()"),
        db.Projection(first, near[-len(first.kinds)], balance, name="p1", initial="-0.1*rand()"),
        db.Projection(db.INPUT, rates, "F : 1", name="p2", initial="rand()"),
        db.Projection(first, rates, "w : 1\ngap_post = w*kick_pre : 1 (summed)", name="p3", initial="rand()"),
        db.Projection(rates, other, "dF/dt = eta_F*x_i*r_pre : 1", name="p4", initial="rand()"),
    ]
    summed_into = set()
    for _ in range(pick([2, 3, 4])):
        source, target = pick([first, first, other, rates, db.INPUT]), pick(places)
        has_spikes = source in (first, other)
        if target.name in summed_into and not has_spikes:
            continue
        of_source = ["x_pre"] if source is db.INPUT else ["r_pre", "x_pre", "u_pre"]
        if has_spikes:
            of_source = ["kick_pre", "charge_pre/mV", "z_pre", "u_pre", "T_pre", "exp(-(t - mark_pre)/tau_pre)"]
        on_dendrites = not isinstance(target, db.Population)
        rule, start = _brians_rule(pick, of_source, on_dendrites, has_spikes, target.name not in summed_into)
        summed_into |= {target.name} if "summed" in rule.equations else set()
        shape = (getattr(target, "population", target).size, getattr(source, "size", INPUTS))
        delays = [None, None, 0 * ms, 2 * ms]
        if "_pre" not in repr(rule).replace("on_pre", "").replace("tau_pre", ""):
            delays += [np.random.default_rng(seed).integers(0, 4, shape) * ms] * 4
        options = dict(connect=pick([None, masks(pick, shape)]), delay=pick(delays) if rule.on_pre else None)
        projections.append(
            db.Projection(source, target, rule, name=f"p{len(projections)}", weight="w", initial=start, **options)
        )
    start = {"first.T": "0.3*rand()", "other.T": "0.1 + 0.05*i", "D": "0.05 + 0.25*rand()"}
    decode = {db.INPUT: pick([[first], [first, rates]])}
    return db.Circuit("generated", projections, decode=decode, constants=constants(seed), initial=start), _settings(
        pick, None
    )


BRIANS_LANGUAGE = 3000  # A thousand models from this number on are in that language.


def model(number):
    """A scheme or a circuit, and its settings."""
    pick = random.Random(number).choice
    if BRIANS_LANGUAGE <= number < BRIANS_LANGUAGE + 1000:
        return circuits_in_brians_language(pick)
    return pick([schemes, circuits, circuits])(pick)


def numbers(quick=0, thorough=0, slow=0, first=0):
    """Numbers of examples for a test: so many for the quick suite, for CI and for the long comparison."""
    marks = [()] * quick + [pytest.mark.thorough] * thorough + [pytest.mark.slow] * slow
    return [pytest.param(first + n, marks=mark) for n, mark in enumerate(marks)]

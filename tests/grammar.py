"""Rules, neurons, dendrites and circuits from a small grammar. Their spikes are forced or free of noise.

Learning rates are so low that holding a weight changes nothing that shows. What is fast has no learning rate.
"""

import brian2 as b2
import numpy as np
import scipy.sparse
from brian2 import Hz, ms, mV, second
from hypothesis import strategies as st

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


def one(options):
    return st.sampled_from(list(options))


@st.composite
def expressions(draw, names, depth=2):
    kind = draw(one(["name", "binary", "binary", "binary", "unary", "other"] if depth else ["name"] * 5 + ["other"]))
    if kind in ("name", "other"):
        return f"({draw(one(names if kind == 'name' else _NUMBERS + _TIMES))})"
    form = draw(one(_UNARY if kind == "unary" else _BINARY))
    return "(" + form.format(*(draw(expressions(names, depth - 1)) for _ in range(form.count("{}")))) + ")"


@st.composite
def rules(draw, weight, start, spiking, local=(), may_scale=False):
    """Returns a rule and the start of its own variables. `start` has the weights, near which the bounds lie."""
    source = {"F": "x_i", "W": "z_k"}[weight]
    names, lines, initial = [source, "z_j", "u", "drive", "feedback", weight, *local], [], {}
    names += draw(one([[]] * 4 + [["voltage/(70*mV)"] * 2, ["late(z_j, 2*ms)", f"late({source}, 5*ms)"]]))
    if draw(one([False] * 7 + [True])):
        # A weight that only rises, or only falls, meets its bound at the same value whenever that is applied.
        sign, bounds = draw(one([("", (None, float(start.max()) + 1e-9)), ("-", (float(start.min()) - 1e-9, None))]))
        return db.Rule(f"d{weight}/dt = {sign}eta_{weight}*{source}*(1 + z_j) : 1", bounds=bounds), initial
    if draw(one([False] * 4 + [True])):
        # A fast rule with a gate, and with nothing else that would keep it from being held.
        gate = draw(one(_RHYTHMS + _THRESHOLDS + _GATES + _SOFT_WALLS)).format("z_j", weight)
        return f"d{weight}/dt = {gate}*(0.3*tanh(z_j) - {weight})/tau_pre : 1", initial
    if draw(st.booleans()):
        lines.append(f"part = {draw(expressions(names, 1))}*mV : volt{draw(one(['', ' (constant over dt)']))}")
        names.append("part/mV")
    if draw(one([False, False, True])):
        own, tau = draw(one(["E", "I", "pre", "order"])), draw(one(["tau_fast", "tau_pre", "(6*dt)", "tau_slow"]))
        target = draw(one([source, "z_j", f"tanh({draw(expressions(names, 1))})"]))
        lines.append(draw(one(_FOLLOWING)).format(own, target, tau, f"{source}/4"))
        initial |= {f"{own}_span": 1.5} if "_span" in lines[-1] else {}
        # From zero, a slow variable would lag by a third of its tiny course, and a weight that reads it by as much.
        initial |= {own: 0.3} if tau == "tau_slow" else {}
        names += [own, own]
    kind = draw(one(["slow"] * 8 + ["fast", "fast", "spikes", "spikes"]))
    change = f"{draw(one([source, source, 'z_j', '1']))}*{draw(expressions(names))}"
    gate = "1"
    if draw(one([False, True] if kind == "slow" else [False, True, True, True])):
        gates = draw(one([_GATES, _THRESHOLDS, _RHYTHMS, _SOFT_WALLS]))
        gate = draw(one(gates)).format("z_j", weight)
    if kind == "spikes":
        flag = draw(one(["event-driven", "clock-driven"]))
        lines += [f"{weight} : 1", f"dr/dt = -r/tau_pre : 1 ({flag})", "pairs : integer"]
        blocks = dict(on_post=f"{weight} += step_size*{gate}*(r + {change})\nr += 1; pairs += 1")
        blocks |= dict(on_pre=f"{weight} = {weight} - step_size*r\nr = 0.5*r + 0.2") if spiking else {}
        if may_scale and draw(st.booleans()):
            lines.append(f"dspent/dt = -spent/tau_pre : 1 ({flag})")
            blocks |= dict(delivers="1 - spent", on_pre=f"{blocks['on_pre']}\nspent += 0.4*(1 - spent)")
        elif spiking:
            blocks["pre_delay"] = draw(one([None, 2 * ms, 13 * ms]))
        return db.Rule("\n".join(lines), **blocks), initial
    if kind == "slow":
        rate = f"eta_{weight}*{gate}*{change}"
    else:
        rate = f"{gate}*(0.3*tanh({draw(one([change, 'z_j']))}) - {weight})/tau_pre"
    return "\n".join([f"d{weight}/dt = {rate} : 1", *lines]), initial


@st.composite
def neurons(draw, kinds=()):
    names = ["u", "z", "drive", "feedback", "T", *kinds, *kinds]
    threshold = draw(one(["forced(t, i) > 0"] * 2 + [f"{name} - 0.3*z > 0.137" for name in ("u", *kinds[:1])]))
    lines, reset = [], []
    if draw(st.booleans()):
        lines.append(f"seen = {draw(expressions(names, 1))} : 1{draw(one(['', ' (constant over dt)']))}")
        lines.append(f"dv/dt = (tanh({draw(expressions([*names, 'seen'], 1))})*mV - v)/tau_fast : volt")
        lines += ["total : 1", "count : integer", "odd : boolean"]
        reset += [f"total += {draw(expressions([*names, 'seen', 'v/mV'], 1))}", "count += 1", "odd = not odd"]
        reset += draw(one([[], [], [], ["z = 0.5*z"]]))
    method = draw(one([None, None, "euler", "rk4"])) if lines else None
    return db.Neuron("\n".join(lines), threshold, "\n".join(reset), draw(one([None, None, 3 * ms])), method)


def signals_of(neuron, kinds):
    """What rules and dendrites may read of a neuron, beside z_j."""
    names = ["u_j", "T_j", "feedback_j", *(f"{kind}_j" for kind in kinds)]
    names += ["v_j/mV", "seen_j", "tanh(count_j)", "int(odd_j)"] if neuron.equations else []
    return names + (["int(not_refractory_j)"] if neuron.refractory else [])


@st.composite
def dendrites(draw, of_neuron=(), compartments=None):
    """Returns a dendrite and the names that it offers to rules."""
    signals = ["drive", "feedback", "z_j", *of_neuron]
    leak = "dm/dt = (drive + feedback - m)/tau_fast : 1\nu = m : 1"
    calcium = f"dcalcium/dt = (tanh({draw(expressions(signals, 1))}) - calcium)/tau_pre : 1"
    output = f"output = tanh({draw(expressions(['u', *signals], 1))}) : 1"
    chosen = [line for line in (leak, calcium, output) if draw(one([False, False, True]))]
    return db.Dendrite("\n".join(chosen), compartments), ["calcium"] * (calcium in chosen)


def _start(rng, weight, shape):
    return rng.uniform(0.05, 0.3, shape) * (1 if weight == "F" else -0.5)


def _poisson(draw, pixels=None):
    """With pixels of 0 and 1 and no fading, it fires at every step or at none. Or it fires recorded spikes."""
    if pixels and draw(one([False] * 3 + [True])):
        return db.Recorded(tau=draw(one([None, 3 * ms])), input=pixels)
    if draw(one([False] * 3 + [True])):
        return db.Poisson(999.9999999 * Hz, tau=draw(one([None, 3 * ms])), input=pixels)


def _settings(draw, poisson):
    options = dict(
        window=[20 * ms, 7 * ms], delay=[None, None, 3 * ms], fade=[0 * ms] if poisson else [6 * ms, 20 * ms]
    )
    return {name: draw(one(values)) for name, values in options.items()}


@st.composite
def schemes(draw):
    """Returns a scheme and settings."""
    seed = draw(st.integers(0, 1000))
    rng, kind = np.random.default_rng(seed), draw(one(["dendritic"] * 5 + ["somatic"] * 4 + ["tied"]))
    parts, initial = dict(neuron=draw(neurons()), feedforward=None), {"D": _start(rng, "F", (INPUTS, NEURONS))}
    if kind != "tied":
        parts["dendrite"], local = draw(dendrites()) if kind == "dendritic" else (None, [])
        parts["input"] = _poisson(draw)
        initial["F"] = _start(rng, "F", (NEURONS, INPUTS))
        initial["W"] = _start(rng, "W", (NEURONS, INPUTS, NEURONS) if kind == "dendritic" else (NEURONS, NEURONS))
        for part, weight, spiking in (("feedforward", "F", bool(parts["input"])), (kind, "W", True)):
            parts[part], own = draw(rules(weight, initial[weight], spiking, local))
            initial |= own
    scheme = db.Scheme(name="generated", constants=constants(seed), initial=initial, **parts)
    radius = draw(one([None, None, 0])) if kind != "tied" else None
    is_limited = draw(one([False] * 4 + [True]))
    return scheme, _settings(draw, parts.get("input")) | {"radius": radius, "one_spike_per_step": is_limited}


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


@st.composite
def populations(draw, name, size):
    """Returns a population, and each of its targets with the names that a rule may read there."""
    kinds = draw(one([(), ("dendrites",), ("basal", "apical")]))
    neuron = draw(neurons(kinds))
    # Half of the populations read nothing of the soma, which keeps the simulator's shortcuts in play.
    signals = draw(st.lists(one(signals_of(neuron, kinds)), max_size=draw(one([0, 3]))))
    drawn = {kind: draw(dendrites(signals, 1 if kind == "apical" else None)) for kind in kinds}
    dendrite = {kind: dendrite for kind, (dendrite, _) in drawn.items()}
    own = dict(tau=draw(one([None, 4 * ms])), one_spike_per_step=draw(one([False, False, True])))
    own |= dict(dendrite=dendrite.get("dendrites", dendrite), compartments=2) if kinds else {}
    population = db.Population(name, size, neuron=neuron, **own)
    on_dendrites = [(population[kind], [*local, *signals]) for kind, (_, local) in drawn.items()]
    return population, [(population, signals), *on_dendrites * 2]


@st.composite
def circuits(draw):
    """Returns a circuit of two populations and one or two inputs, and settings."""
    seed = draw(st.integers(0, 1000))
    rng, inputs = np.random.default_rng(seed), draw(one([[db.INPUT], [db.Input("left"), db.Input("right")]]))
    poisson = _poisson(draw, None if db.INPUT in inputs else inputs[-1])
    (first, near), (other, far) = draw(populations("first", NEURONS)), draw(populations("other", 2))
    wiring = [(poisson or inputs[0], draw(one(near)), "F"), (draw(one([first, inputs[-1]])), draw(one(far)), "F")]
    wiring += draw(st.lists(st.tuples(one([first, other]), one(near + far), one("WWF")), min_size=1, max_size=3))
    wiring += [(first, wiring[0][1], "W")] * draw(st.integers(0, 1))  # As in the paper.
    projections = []
    for source, (target, local), weight in wiring:
        population, spiking = getattr(target, "population", target), source not in inputs
        shape = (population.size, getattr(source, "size", INPUTS))
        middle = (1 if target.kind == "apical" else 2,) if target is not population and weight == "W" else ()
        start = _start(rng, weight, (shape[0], *middle, shape[1]))
        is_plain = spiking and "z =" not in getattr(getattr(source, "neuron", None), "reset", "")
        rule, initial = draw(rules(weight, start, spiking, local, may_scale=is_plain))
        masks = [None, None, "i != j", "rand() < 0.6", scipy.sparse.csr_array(np.tri(*shape))]
        options = dict(connect=draw(one(masks)), initial={weight: start, **initial})
        if weight == "W" and source is first and target in (first, wiring[0][1][0]):
            options["same_input"] = draw(st.booleans())
        if is_plain:
            options["delay"] = draw(one([None, None, None, 1 * ms, 4 * ms, rng.integers(1, 5, shape) * ms]))
        projections.append(db.Projection(source, target, rule, name=f"p{len(projections)}", **options))
    shared = {inputs[0]: [first, other]} | ({inputs[1]: [other]} if inputs[1:] else {})
    decode = draw(one([{inputs[0]: [first]}, shared, shared, None]))
    start = {"first.T": "0.3*rand()", "other.T": "0.1 + 0.05*i"} | ({"D": "0.05 + 0.25*rand()"} if decode else {})
    options = dict(constants=constants(seed), initial=start, local_decoders=bool(decode) and draw(st.booleans()))
    circuit = db.Circuit("generated", projections, decode=decode, **options)
    return circuit, _settings(draw, poisson)

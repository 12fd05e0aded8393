"""The rivals of the paper's rule: two that read the voltage, and Graupner and Brunel's calcium rule."""

from brian2 import ms, mV, second

from .parts import Neuron, Rule

# Clopath, Büsing, Vasilaki and Gerstner 2010, with their values for visual cortex. v_minus and v_plus are low-passes of
# the voltage, counted from theta_minus.
CLOPATH = Rule(
    """
    dF/dt = A_LTP*r*clip(voltage - theta_plus, 0*mV, inf*mV)*clip(late(v_plus, 3*ms), 0*mV, inf*mV) : 1
    dr/dt = -r/tau_x : Hz
    dv_minus/dt = (voltage - theta_minus - v_minus)/tau_v_minus : volt
    dv_plus/dt = (voltage - theta_minus - v_plus)/tau_v_plus : volt
    """,
    on_pre="F -= A_LTD*clip(late(v_minus, 3*ms), 0*mV, inf*mV)\nr += 1/tau_x",
    bounds=(0, 3),  # In a network, a stronger synapse raises the voltage, and without a limit would run away.
    constants=dict(A_LTD=14e-5 / mV, A_LTP=8e-5 / mV**2, theta_minus=-70.6 * mV, theta_plus=-45.3 * mV)
    | dict(tau_x=15 * ms, tau_v_minus=10 * ms, tau_v_plus=7 * ms),
)
CLOPATH_HIPPOCAMPUS = CLOPATH.variant(
    constants=dict(A_LTD=38e-5 / mV, A_LTP=2e-5 / mV**2, theta_minus=-41 * mV, theta_plus=-38 * mV, tau_x=16 * ms)
)

# Their neuron, for forced spikes. v and theta are counted from their resting values. `recent` times the spike, which is
# at 29.4 mV for 1 ms, during which all else stands still, and then at 32.86 mV for 1 ms.
CLOPATH_NEURON = Neuron(
    """
    dv/dt = free*(60*pA*exp((v - theta - 20.2*mV)/(2*mV)) - 30*nS*v - adaptation + tail)/(281*pF) : volt
    dadaptation/dt = free*(4*nS*v - adaptation)/(144*ms) : amp
    dtail/dt = -free*tail/(40*ms) : amp
    dtheta/dt = -free*theta/(50*ms) : volt
    drecent/dt = -recent/(10*ms) : 1
    free = int(recent < 0.905) : 1
    voltage = (1 - free)*29.4*mV + free*int(recent > 0.82)*32.86*mV + int(recent <= 0.82)*(v - 70.6*mV) : volt
    published_dt = 1*ms : second
    """,
    reset="v = 21.1*mV; tail = 400*pA; theta = 20*mV; adaptation += 0.0805*pA; recent = 1",
    method="euler",
)
CLOPATH_DT = 1 * ms  # The step for which the rule's constants were published.

# Meissner-Bernard, Tsai, Logiaco and Gerstner 2020: potentiation vetoes depression. The values are a start for fits,
# and not their published ones. A protocol with a trace takes voltage_baseline from that.
MEISSNER_BERNARD = Rule(
    """
    dF/dt = potentiation - A_LTD*r*clip(v_minus - theta_0 - veto, 0*mV, inf*mV) : 1
    potentiation = A_LTP*r*clip(v_plus - theta_plus, 0*mV, inf*mV) : Hz
    dveto/dt = (b*potentiation - veto)/tau_veto : volt
    dr/dt = -r/tau_x : 1
    dv_plus/dt = (voltage - voltage_baseline - v_plus)/tau_plus : volt
    dv_minus/dt = (voltage - voltage_baseline - v_minus)/tau_minus : volt
    """,
    on_pre="r += 1",
    constants=dict(A_LTP=3.85e-5 / (mV * ms), A_LTD=1.6e-4 / (mV * ms), theta_plus=26.2 * mV, theta_0=5.6 * mV)
    | dict(tau_x=22.1 * ms, tau_plus=2 * ms, tau_minus=65.5 * ms, b=1e4 * mV * ms, tau_veto=25.4 * ms)
    | dict(voltage_baseline=-70.6 * mV),
)

# Graupner and Brunel 2012, computed at spikes. A spike keeps the calcium above each threshold for a further time, in
# units of tau_rho. For that long, rho relaxes and diffuses: first above both thresholds, and then above only one.
_CALCIUM_RISES = """
before = calcium
calcium += {jump}
above_p = tau_Ca/tau_rho*log(clip(calcium, theta_p, inf)/clip(before, theta_p, inf))
above_d = tau_Ca/tau_rho*log(clip(calcium, theta_d, inf)/clip(before, theta_d, inf))
both = clip(above_p, 0, above_d)
first = (gamma_p + gamma_d)*both
then = gamma_p*(above_p - both) + gamma_d*(above_d - both)
shift = (gamma_p - gamma_d)*both*exprel(-first)*exp(-then) + (2*gamma_p*(above_p - both) - then)*exprel(-then)
spread = sigma*sqrt(2*both*exprel(-2*first)*exp(-2*then) + abs(above_p - above_d)*exprel(-2*then))
"""
# y is rho - 1/2. Since the last spike it has followed the cubic term, whose equation has an exact solution.
_EFFICACY_MOVES = """
y = {start} - 0.5 + moved_{start}
y = y/sqrt(4*y**2 + (1 - 4*y**2)*exp((lastupdate - t)/(2*tau_rho)))
moved_{start} = y*exp(-first - then) + shift/2 + spread*randn() + 0.5 - {start}
crossing = int({start} + moved_{start} > 0.5) - {start} - switched_{start}
switched_{start} += crossing
F += F_start*(b - 1)/(b + 1)*crossing
"""


def _calcium_spike(jump: str) -> str:
    """Half of their synapses start at rho = 0 and half at 1, so one here has a contact of each kind."""
    parts = [_CALCIUM_RISES.format(jump=jump), *(_EFFICACY_MOVES.format(start=start) for start in (0, 1))]
    return "\n".join(part.strip() for part in parts)


# With their set DP. moved_0 and moved_1 are how far each contact's rho is from its start. A contact above 1/2 is b
# times as strong as one below, and F changes as a weight does that starts at F_start.
GRAUPNER = Rule(
    """
    F : 1
    dcalcium/dt = -calcium/tau_Ca : 1 (event-driven)
    above_p : 1
    above_d : 1
    moved_0 : 1
    moved_1 : 1
    switched_0 : 1
    switched_1 : 1
    """,
    on_pre=_calcium_spike("C_input"),
    on_post=_calcium_spike("C_neuron"),
    pre_delay=13.7 * ms,
    constants=dict(tau_Ca=20 * ms, C_input=1.0, C_neuron=2.0, theta_d=1.0, theta_p=1.3, gamma_d=200.0, gamma_p=321.808)
    | dict(sigma=2.8284, tau_rho=150 * second, b=5.0, F_start=1.0),
)
GRAUPNER_CORTEX = GRAUPNER.variant(
    pre_delay=4.6098 * ms,
    constants=dict(tau_Ca=22.6936 * ms, C_input=0.5617539, C_neuron=1.23964, gamma_d=331.909, gamma_p=725.085)
    | dict(sigma=3.3501, tau_rho=346.3615 * second, b=5.40988),
)

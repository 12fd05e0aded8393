"""Each visual neuron's rate for too little, the right and too much optic flow, for each seed."""

import matplotlib.pyplot as plt
from drawing import EXCITATION, INHIBITION, read, save, scope

losses, seeds = read("visuomotor_losses"), read("visuomotor_rates").by("seed")
figure, panels = plt.subplots(1, min(len(seeds), 5), figsize=(10, 3), sharey=True, squeeze=False)
for axes, (seed, neurons) in zip(panels[0], seeds.items(), strict=False):
    for row in neurons.rows:
        little, right, much = row["too_little_hz"], row["right_hz"], row["too_much_hz"]
        colour = INHIBITION if little > max(30, 2 * right) else EXCITATION if much > max(30, 2 * right) else "0.7"
        axes.plot(["less", "as\npredicted", "more"], [little, right, much], "o-", color=colour)
    axes.set(title=f"seed {seed:g}: loss {losses.where(seed=seed)['flow_loss'][0]:.3f}", xlabel="flow in the middle")
panels[0, 0].set_ylabel("rate of each visual neuron (Hz)")
for colour, label in ((INHIBITION, "too little flow"), (EXCITATION, "too much flow")):
    panels[0, 0].plot([], [], "o-", color=colour, label=f"above 30 Hz, and twice its rate as predicted, for {label}")
figure.legend(loc="outside lower center", ncols=2)
save(figure, __file__, f"Visuomotor mismatch neurons from local rules ({scope(losses)})")

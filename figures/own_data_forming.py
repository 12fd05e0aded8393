"""Fields forming on 8 x 8 digits, with no settings."""

import matplotlib.pyplot as plt
from drawing import draw_fields, read, save

stages, [result] = read("own_data_fields").by("images"), read("own_data_losses").rows
figure, panels = plt.subplots(1, len(stages), figsize=(10.5, 2.45))
for axes, (images, fields) in zip(panels, stages.items(), strict=True):
    draw_fields(axes, fields, f"{images:,.0f} images")
own, shuffled = (result[name] / result["mean_pattern"] for name in ("loss", "shuffled"))
loss = f"The loss ends at {own:.2f} of the mean pattern's, and on shuffled digits at {shuffled:.2f}."
readout = (
    f"A linear readout gets {result['spikes']:.0%} right from spike counts, and {result['inputs']:.0%} from pixels."
)
save(figure, __file__, f"Fields forming on 8 x 8 digits. {loss}\n{readout}")

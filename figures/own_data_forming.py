"""Fields forming on 8 x 8 digits, with no settings."""

import matplotlib.pyplot as plt
from drawing import draw_fields, read, save

stages, [result] = read("own_data_fields").by("images"), read("own_data_losses").rows
figure, panels = plt.subplots(1, len(stages), figsize=(10.5, 2.3))
for axes, (images, fields) in zip(panels, stages.items(), strict=True):
    draw_fields(axes, fields, f"{images:,.0f} images")
loss = f"The loss ends at {result['loss'] / result['mean_pattern']:.2f} of the mean pattern's."
readout = (
    f"A linear readout gets {result['spikes']:.0%} right from spike counts, and {result['inputs']:.0%} from pixels."
)
save(figure, __file__, f"{result['scheme']} on digits. {loss} {readout}")

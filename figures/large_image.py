"""A photograph of 64 x 64 pixels, as 4,096 locally wired neurons get it and as a decoder reads it from their spikes."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import draw_fields, letter, read, save

pictures = read("large_image_pictures")
figure, panels = plt.subplot_mosaic("ABC", figsize=(10, 4.2))
draw_fields(panels["A"], pictures.where(picture="field"), "196 of the fields")
for panel, name, title in (("B", "input", "the whitened input, on - off"), ("C", "reconstruction", "decoded from 1 s")):
    image = np.array(pictures.where(picture=name)["pixels"][0].split(), dtype=float).reshape(64, 64)
    panels[panel].imshow(image, cmap="gray", vmin=-100, vmax=100)
    panels[panel].set(title=title, xlabel="pixel")
letter(panels)
save(figure, __file__, "4,096 neurons that have learned on scenes code a photograph")

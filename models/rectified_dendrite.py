"""A nonlinear rule: the input synapse senses its dendrite's potential only above a floor.

A rectified potential has no closed sum over a window, so each dendrite sums it at every step. The form stays windowed.
"""

import matplotlib.pyplot as plt

import brian_dendbal as db

rectified = db.SCHEMES["simultaneous"].variant(
    "rectified",
    feedforward="""
        dF/dt = eta_F*z_j*(x_i + (clip(u, u_floor, inf) - F*x_i)*inverse_F) : 1
        inverse_F = sign(F)/clip(abs(F), F_min, inf) : 1
        """,
    constants={"u_floor": -1.0},
)

run = db.train("bars", rectified, scale=0.02)
print(run, run.config.form)
db.plot(run)
plt.show()

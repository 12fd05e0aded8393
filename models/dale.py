"""Dale's law: input weights stay excitatory and recurrent weights inhibitory. Bounds hold each weight's sign."""

import matplotlib.pyplot as plt

import brian_dendbal as db

dale = db.SCHEMES["simultaneous"].variant(
    "Dale's law",
    feedforward=db.Rule(
        """
        dF/dt = eta_F*z_j*(x_i + (u - F*x_i)*inverse_F) : 1
        inverse_F = sign(F)/clip(abs(F), F_min, inf) : 1
        """,
        bounds=(0, None),
    ),
    dendritic=db.Rule("dW/dt = -eta_W*z_k*u : 1", bounds=(None, 0)),
)

run = db.train("bars", dale, scale=0.1)
print(f"loss {run.loss:.4f}; single bars found: {db.bar_match(run)[1]} of 16")
print(f"lowest F: {run.F.min():g}; highest W^i: {run.state['W_dendritic'].max():g}")
db.plot(run)
plt.show()

"""`record`: experiments on a network, with probes, perturbations and trials."""

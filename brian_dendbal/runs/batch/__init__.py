"""`sweep` and `train_many`, on this machine's cores or on SLURM."""

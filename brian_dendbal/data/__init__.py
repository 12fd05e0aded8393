"""What a network is shown: the paper's tasks, and a user's data once it is prepared."""

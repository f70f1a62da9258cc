"""From a job to its results. `lifecycle` builds on `cluster`, and that on `compute`."""

"""Drawing signals against time, and charts against anything else."""

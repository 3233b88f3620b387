"""From samples to estimates: the intake, the aligner, and the estimators in their order."""

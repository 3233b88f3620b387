"""The attitude estimator: VQF where there is no aid, and a bank of Kalman filters where there is."""

"""One module for each estimator. `fusion.registry` lists them."""

"""One module for each estimator. `fusion.pipeline.registry` lists them."""

"""One module for each panel. `registry` lists them."""

"""The window, and the parts that panels are made of."""

"""The window's model, with no Qt in it. `session` puts its parts together."""

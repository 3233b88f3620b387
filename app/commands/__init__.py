"""The commands. Each is a function `run_NAME(arguments)`, which `app.cli` finds by name."""

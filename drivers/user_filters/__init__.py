"""A user's own filter, in Python or C. It runs in a process of its own, which may crash or hang."""

"""What every widget shares: the theme, small widgets, and the frame and context that panels are given."""

"""A live link as a whole: its address, its decoder, its health, and who is at the far end."""

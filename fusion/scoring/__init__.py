"""How far each estimate is from a reference."""

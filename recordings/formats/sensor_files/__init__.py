"""A folder or zip with one file for each sensor."""

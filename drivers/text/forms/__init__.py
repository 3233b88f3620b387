"""The forms that numbers take in text: separators, decimal marks, dates, headers and named values."""

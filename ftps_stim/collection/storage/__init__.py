"""The CSV file: its rows, keys, spans and lock."""

"""A module for each file format that a start or a shape may come in. `formats.py` chooses among them."""

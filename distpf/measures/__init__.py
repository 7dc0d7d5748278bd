"""Lengths, spectra and droplets of a field, taken on the ranks that hold it."""

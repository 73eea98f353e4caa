"""Deleting from the data folder: a patient on an order, or what the console has long held."""

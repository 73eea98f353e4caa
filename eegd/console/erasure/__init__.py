"""Exporting all that is held on one baby, and erasing it."""

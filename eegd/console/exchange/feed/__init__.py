"""Births, discharges, deaths and merges, from the hospital's ADT feed."""

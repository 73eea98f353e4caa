"""The queue of results for the hospital, and their form as ORU^R01."""

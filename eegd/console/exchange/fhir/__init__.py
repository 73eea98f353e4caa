"""FHIR bundles of stored results, and sending to a FHIR server."""

"""The paper's claims and their checks."""

"""Generated from models/derivation.py. Do not edit: run `python -m models.codegen`."""

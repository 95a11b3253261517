"""Generated from models/derivation.py. Do not edit: run `make generate`."""

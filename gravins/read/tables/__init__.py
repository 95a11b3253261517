"""Read tables of any format and dialect through one interface."""

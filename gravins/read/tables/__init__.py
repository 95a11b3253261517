"""Tables in any format and dialect, behind one interface."""

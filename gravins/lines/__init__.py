"""Tables of survey lines with their metadata, and their control, levelling and acceptance."""

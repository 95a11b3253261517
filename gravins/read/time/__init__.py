"""Time stamps in any form, converted to GPS seconds."""

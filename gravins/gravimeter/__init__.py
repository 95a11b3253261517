"""A job's gravimeter: its track, and its readings as specific force in the state store."""

"""Many lines together: crossovers, levelling, campaigns, and two instruments combined."""

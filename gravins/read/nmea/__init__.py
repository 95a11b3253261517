"""NMEA 0183 logs: the sentences and dates that the readers of positions and headings share."""

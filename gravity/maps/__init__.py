"""Gravity anomalies, upward continuation and gridding."""

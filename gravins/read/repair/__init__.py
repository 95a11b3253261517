"""Mend faulty recordings where that is sound, and note every repair."""

"""What each command does. `gravins.cli` has their options."""

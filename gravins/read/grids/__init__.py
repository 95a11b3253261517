"""Grids, geoids and global gravity models."""

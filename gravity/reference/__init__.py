"""Reference fields for remove-restore: the terrain effect and global geopotential models."""

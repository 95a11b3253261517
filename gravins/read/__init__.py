"""Users' files: formats, repairs, and the sources of a job."""

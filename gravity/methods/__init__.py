"""The built-in gravity methods, and the interface for methods of other packages."""

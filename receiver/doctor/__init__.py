"""The checks of `hdoa doctor`."""

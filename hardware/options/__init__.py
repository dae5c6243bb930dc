"""Options, each declared once for the command line, the settings file and the window."""

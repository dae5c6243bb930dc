"""The plots. A new one is a file here and an entry in the window's table of panes."""

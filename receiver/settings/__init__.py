"""The options that the user gave, on the command line or in a TOML file."""

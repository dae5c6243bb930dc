"""The failures that people are told about. Each message names the cause and the cure."""


class InputError(ValueError):
    """Bad options or a bad file. The command line exits with status 2."""


class RunError(RuntimeError):
    """A failure at run time. The command line exits with status 1."""


class LinkError(RunError):
    """A radio is out of reach for now. Reading again makes it reconnect."""


class FileTakenError(InputError):
    """A file exists, and could be replaced if the user agreed."""

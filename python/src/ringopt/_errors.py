"""The package's own exception and warning. Bad data and bad parameters raise ValueError."""


class WorkerError(RuntimeError):
    """The process that does the work has died, or another rank of the job has failed."""


class Note(UserWarning):
    """Something about the data or the fit that is worth knowing. ``summary_["notes"]`` has a fit's notes too."""

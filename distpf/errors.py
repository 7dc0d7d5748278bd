"""The failures that distpf explains to its user, and the exit code of each.

Once MPI has started, these are raised on every rank alike. Any other exception may have struck one
rank alone, and aborts the job.
"""

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_RESUMABLE = 75


class DistpfError(Exception):
    """A failure whose message names the cause and the fix."""

    exit_code = EXIT_FAILED


class InputError(DistpfError):
    """The job, a flag or an input file is wrong; nothing was computed."""

    exit_code = EXIT_BAD_INPUT


class NumericalError(DistpfError):
    """The computation broke down, and would do so again if it were repeated."""

"""The exit statuses, which docs/commands.md explains."""

FOUND_VIOLATION = 1
BAD_INPUT = 2
RUN_FAILED = 3
INTERNAL_ERROR = 4
UNDECIDED = 5
INTERRUPTED = 130

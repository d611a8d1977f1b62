"""The names of the commands, and their exit statuses."""

COMPLETE, INCOMPLETE, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

COMMANDS = ("list", "status", "report", "export", "replay", "drop", "infer", "paper")

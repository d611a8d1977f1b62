"""The commands, each by the module and function that runs it, and their exit statuses."""

COMPLETE, INCOMPLETE, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

COMMANDS = {
    "list": ("listing", "list_options"),
    "status": ("results", "status"),
    "report": ("results", "report"),
    "export": ("export", "export"),
    "replay": ("replay", "replay"),
    "infer": ("infer.command", "infer"),
    "paper": ("running", "paper"),
}

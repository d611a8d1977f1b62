"""From the arguments of `simulate`, or from overrides and YAML files, to a StudySpec."""

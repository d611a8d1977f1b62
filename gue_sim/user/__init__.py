"""Users' functions as generators and procedures: binding their arguments, trying them, and noticing edits."""

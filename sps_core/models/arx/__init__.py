"""The ARX model: its record, its compiled indicator, and where its regions have stray pieces."""

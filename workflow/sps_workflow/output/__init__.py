"""What every command shares in giving results: the terminal, JSON, figures and file names."""

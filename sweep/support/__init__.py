"""Files and the terminal, free of physics."""

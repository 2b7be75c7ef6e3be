"""The problem, declared once: a chain, its baths and its start. Every method builds what it needs from their terms."""

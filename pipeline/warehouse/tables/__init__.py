"""Every stored table, declared once, in a module per subject."""

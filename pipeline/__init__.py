"""Risk-standardized hospital mortality rates."""

"""Model formulas: from their text to the columns that the fitter takes."""

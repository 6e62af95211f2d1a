"""Results in other programs' formats. Each file appears only when it is whole."""

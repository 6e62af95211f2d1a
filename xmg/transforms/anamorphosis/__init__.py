"""The normal-score transform (Gaussian anamorphosis) of each variable."""

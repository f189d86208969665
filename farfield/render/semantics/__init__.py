"""The interaction model at run time, with no GPU: Wahl's thesis, section 6.3."""

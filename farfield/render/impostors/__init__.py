"""Run-time impostors: distant regions cached as images (Wahl, thesis, section 2.5.6)."""

"""Recognises files for `init`, and drafts a declaration from them."""

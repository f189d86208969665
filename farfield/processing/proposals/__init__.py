"""What `init` declares. The module of a representation's kind has `propose(draft)`.

They are called in the order of `AnyRepresentation`, so each sees the proposals before it.
"""

"""`farfield doctor --self-test`. `tools/write_self_test` writes its scene and its references."""

"""Sample data in ordinary formats. Each kind's module writes its own files."""

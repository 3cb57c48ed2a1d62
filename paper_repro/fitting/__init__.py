"""What ``fit`` and ``predict`` do with a file's rows: scaling, choosing τ, and the stored model."""

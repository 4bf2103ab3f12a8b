"""The public library. Users reach these names through `twin`, never through this folder."""

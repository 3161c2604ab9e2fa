"""An archive seen as ordinary files: their bytes and indexes, the HTTP server, and the mount."""

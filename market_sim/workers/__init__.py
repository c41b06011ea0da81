"""Worker processes, and sending them their work with the code of its plug-ins."""

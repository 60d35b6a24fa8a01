"""The command line. A command parses its flags, calls the API and prints."""

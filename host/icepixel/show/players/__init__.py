"""What plays from disk: the file formats, the idle file and the FPP remote."""

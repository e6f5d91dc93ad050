"""What every layer uses: writing files, progress, worker processes, and library versions."""

"""What every layer uses: errors, types, printing, safe writing and threads."""

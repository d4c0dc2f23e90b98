"""What every layer uses: errors, options, seeds, fingerprints, printing and plugins."""

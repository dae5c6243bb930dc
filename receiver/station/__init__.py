"""Where the array is and which way it faces, and where its bearings cross."""

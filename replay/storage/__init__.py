"""From the bytes of a file or an archive to complex samples."""

"""What is kept across slots: the emitters, with their recent measurements and their tracks."""

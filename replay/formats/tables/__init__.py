"""Samples written out as numbers: tables of text, workbooks, and Octave's text."""

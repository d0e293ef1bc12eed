"""The compressed format of one layer, and its reader."""

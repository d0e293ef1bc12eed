"""Random graphs, and random statements about them. The same seed always gives the same ones."""

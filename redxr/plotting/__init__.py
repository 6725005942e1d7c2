"""Matplotlib pictures. Matplotlib is imported on first use.

A picture is a function of a `Canvas` and a Dataset. The decorator `picture` makes it public, with
the arguments that all pictures share, and the canvas applies those: the units, the styles, and
whether theory is drawn.

To write a picture, read `picture.py`, which has an example, and then `canvas.py`. To add a system's
theory to the pictures that all systems share, read `additions.py`.
"""

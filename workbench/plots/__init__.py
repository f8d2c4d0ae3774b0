"""The style, maps and viewer that all pictures share. They load Matplotlib, so other layers import them late."""

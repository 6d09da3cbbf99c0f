"""Colours that colour-blind readers tell apart."""

# Okabe and Ito's palette, without the yellow, which fades in print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, ORANGE = COLOURS[:2]
INK, GREY, FAINT = "#1b1f24", "#6b7280", "#d5d9df"
BANDS = (("q05", "q95", "#cfe5f3", "90%"), ("q16", "q84", "#8fc1e0", "68%"))

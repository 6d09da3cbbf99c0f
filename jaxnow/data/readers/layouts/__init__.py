"""From a grid of cells to series: where the periods, the names and the vintages stand."""

"""From a lab's file to screens, in four steps that `read.py` runs in turn.

1. `cells` turns a path or a DataFrame into sheets of cells.
2. `shape` finds the values in a sheet, and the cells that label each value: its row's, its
   column's and its block's. Every layout gives the same long table, and knows nothing of drugs.
3. `meaning` gives each label a role, and from those each value its well and its treatment. It is
   the same for all layouts, and for plate maps.
4. `screens` splits the counts into screens, and refuses any that looks misread.

The steps share `options`, and `words`, which knows how things are spelled.

Three words recur. A sheet's *head* is its first rows that are not empty, as text. A *place* is an
index from 0, usually a column's, whereas a row's *number* is the one that a spreadsheet shows.
*Codes* give each row an integer, which rows with the same value share.
"""

"""From a lab's file to screens, in four steps that `read.py` runs in turn.

1. **Open** turns a path or a DataFrame into sheets of cells. `sources` leads; `decoding` and
   `delimited` read text, and `workbook`, `xls` and `xlsx` read Excel within the limits of `extent`.
2. **Detect** decides what each row and column is, and records it in a `layout.Layout`. `detect`
   finds the table and hands it to the module for its layout:

   - a column for each well: `detect_wide`, with `detect_header`, `wide_columns` and `blocks`;
   - a row for each count: `detect_tidy`, with `count_column` and `marker_columns`;
   - times across the header: `detect_across`;
   - a plate grid for each time: `detect_grids`, with `grids`;
   - counts with no header: `matrix`.

   The middle three become one long table, whose wells and treatments `long_table` works out with
   `treatments`, `well_series` and `mislabelled`. `detect_time` finds how times are written,
   `sections` and `captions` sort out titles and footers, and `platemap` and `map_grids` read maps.
3. **Parse** follows the layout, chooses nothing, and gives a `counts.Counts` with a row for each
   count: `wide`, `tidy` (for every long table) and `matrix`.
4. **Assemble** splits the counts into screens: `grouping` pairs each drug with its controls,
   `assembly` builds each screen, and `checks` looks for signs of a misreading.

The steps share `table` (cells, columns and sheets), `options` and `slips`, and the modules that
know how things are spelled: `roles`, `headers`, `summaries`, `labels`, `wells`, `units`,
`numbers`, `times` and `dates`.

Three words recur. A sheet's *head* is its first rows that are not empty, as text. A *place* is an
index from 0, usually a column's, whereas a row's *number* is the one that a spreadsheet shows.
*Codes* give each row an integer, which rows with the same value share.
"""

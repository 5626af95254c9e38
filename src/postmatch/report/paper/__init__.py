"""Files to paste into a paper: its tables, the Word file, the workbook and the stacked data."""

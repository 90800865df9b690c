"""The one reader of users' tables: a problem's, old data, and a laboratory's sheets.

`files` turns a CSV file, a workbook or a DataFrame into rows of cells. A `table.Table` finds its columns by
name and reads their numbers. What the rows mean is left to the caller.
"""

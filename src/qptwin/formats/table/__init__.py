"""The counts file, as delimited text or a workbook."""

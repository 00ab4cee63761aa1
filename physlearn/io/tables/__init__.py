"""Tables in delimited text and in workbooks: of any kind, and of networks."""

"""Tables of samples: delimited text, GeoEAS, workbooks, Parquet and DataFrames."""

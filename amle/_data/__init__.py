"""From files, arrays and dated series to checked transitions."""

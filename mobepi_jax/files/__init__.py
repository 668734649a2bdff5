"""Tables, regions, studies and results, in and out."""

"""Reading the files that users bring, as editors and spreadsheets really save them."""

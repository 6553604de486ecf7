"""Files as people save them: text in any encoding, TOML, spreadsheets, and lookup tables."""

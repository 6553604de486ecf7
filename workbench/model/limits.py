"""Limits on input. Each lies well above real use, and is checked before the work it guards."""

FILE_BYTES = 1_000_000  # of a problem file
DATA_BYTES = 20_000_000  # of a table or mesh file
WORKBOOK_BYTES = 200_000_000  # of a workbook, unpacked
WORKBOOK_CELLS = 3_000_000  # in one sheet
FORMULA_LENGTH = 20_000  # characters
FORMULA_DEPTH = 60  # brackets, calls, signs and powers inside one another
TOWER_HEIGHT = 4  # exponents inside exponents
TOTAL_SIZE = 200_000  # numbers, names and operations in all formulas of a problem
EXPANDED_SIZE = 10**9  # the same count for one definition, with those it uses written out
NAME_LENGTH = 64
CONSTANTS = 1_000
DEFINITIONS = 2_000
UNKNOWNS = 200  # states, controls and parameters together, each entry of a vector by itself
CONSTRAINTS = 500
ARRAY_ENTRIES = 40_000  # of one matrix
ARRAY_WORK = 1_000_000  # operations on entries, in all formulas together
PHASES = 100
WAYPOINTS = 100  # different times in at(...)
LINKS = 3_000  # states times the pieces into which phases and waypoints cut the horizon
MEASUREMENTS = 50
READINGS = 50_000  # of all measurements together
TABLES = 50
TABLE_POINTS = 100_000  # in all tables together
SAVED_BYTES = 1_000_000_000  # of a saved run, unpacked
MANIFEST_BYTES = 100_000_000  # of the part of it that is not arrays
LOADED_BYTES = 2_000_000_000  # of memory for a saved run, beside the file itself
SWEEP_POINTS = 100_000
# Constants of an elliptic problem whose dJ/dc is shown unasked. Each costs two discretisations.
FIELD_DERIVATIVES = 30

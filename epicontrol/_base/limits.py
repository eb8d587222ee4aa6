"""Stated limits, well above real use, that keep a hostile or mistaken input from taking the machine."""

FILE_BYTES = 1_000_000
SBML_BYTES = 20_000_000
STATES = 1_000
CONTROLS = 200
NAMES = 20_000
NAME_LENGTH = 100
EXPRESSION_CHARACTERS = 200_000
TOKENS = 300_000  # numbers, names and operators in a whole problem
NESTING = 60  # brackets, signs and powers inside one another, as typed
DEPTH = 200  # operations inside one another, with the definitions written out
SIZE = 1_000_000  # operations in the model, with the definitions written out
HOLD_PERIODS = 5_000
BREAKS = 20_000  # times within the horizon at which something switches or jumps
INPUT_VALUES = 20_000  # of all inputs, and of all observations, so that a problem's text stays within FILE_BYTES
INSTANTS = 100  # at which constraints hold. Each takes a state.
ESTIMATES = 100  # unknowns in a fit
TABLE_BYTES = 200_000_000  # also of a workbook, unpacked
TABLE_ROWS = 2_000_000
TABLE_CELLS = 50_000_000
ELEMENTS = 10_000
MESH_VALUES = 1_000_000  # collocation points times states and controls
STEPS = 100_000
GRID_VALUES = 5_000_000  # RK4 steps times states and controls
FAULTS_LISTED = 30

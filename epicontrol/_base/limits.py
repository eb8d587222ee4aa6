"""These limits lie well above real use. They keep a hostile or mistaken input from exhausting the machine."""

FILE_BYTES = 1_000_000
SBML_BYTES = 20_000_000
STATES = 1_000
CONTROLS = 200
NAMES = 20_000
NAME_LENGTH = 100
EXPRESSION_CHARACTERS = 200_000
TOKENS = 300_000  # This counts the numbers, names and operators in a whole problem
NESTING = 60  # This counts brackets, signs and powers inside one another, as typed.
DEPTH = 200  # This counts operations inside one another, with the definitions written out.
SIZE = 1_000_000  # This counts the operations in the model, with the definitions written out.
HOLD_PERIODS = 5_000
BREAKS = 20_000  # A break is a time within the horizon at which something switches or jumps.
# This bounds the values of all inputs, and those of all observations, so that a problem's text stays within FILE_BYTES.
INPUT_VALUES = 20_000
INSTANTS = 100  # This counts the instants at which constraints hold. Each takes a state.
ESTIMATES = 100  # This counts the unknowns in a fit.
TABLE_BYTES = 200_000_000  # This also bounds the unpacked size of a workbook.
TABLE_ROWS = 2_000_000
TABLE_CELLS = 50_000_000
ELEMENTS = 10_000
MESH_VALUES = 1_000_000  # This bounds (collocation points) * (states and controls).
STEPS = 100_000
GRID_VALUES = 5_000_000  # This bounds (RK4 steps) * (states and controls).
FAULTS_LISTED = 30

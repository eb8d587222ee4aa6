"""Stated limits, well above real use, that keep a hostile or mistaken input from taking the machine."""

FILE_BYTES = 1_000_000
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
ELEMENTS = 10_000
MESH_VALUES = 1_000_000  # collocation points times states and controls
STEPS = 100_000
GRID_VALUES = 5_000_000  # RK4 steps times states and controls
FAULTS_LISTED = 30

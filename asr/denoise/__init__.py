"""The gain network, which tells speech from noise in mel powers by sound alone."""

GAIN_FILE, PHONE_STATES_FILE, REFINER_FILE = MODEL_FILES = "gain.onnx", "phone-states.npz", "refiner.onnx"

"""The paper's sets X_I and X′."""

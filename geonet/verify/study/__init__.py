"""A study, worked out afresh from the model that it keeps."""

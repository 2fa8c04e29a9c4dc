"""`mode=export`: a policy as an ONNX file."""

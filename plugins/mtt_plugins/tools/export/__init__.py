"""`mode=export`: a policy as ONNX files."""

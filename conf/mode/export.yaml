# Write the policy of run=FOLDER, with its normalisation, as one ONNX file.
name: export

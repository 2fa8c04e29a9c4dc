# Write the policy of run=FOLDER as ONNX files, for a control computer without mtt.
name: export

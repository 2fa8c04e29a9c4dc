# Evaluate the policy of run=FOLDER on every throw given.
name: eval

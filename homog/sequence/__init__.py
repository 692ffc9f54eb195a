"""The stages that a run, a reprocessing and an update share. `homog.pipeline` puts them in order."""

"""Many runs of one scenario, with detectors compared on each."""
